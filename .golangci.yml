version: "2"
run:
  tests: true
  timeout: 10m
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - misspell
    - nolintlint
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    misspell:
      locale: UK
      mode: restricted
      ignore-rules: [color, colors, center, synchronize, normalize, initialize, serialize, license, dialog, catalog]
  exclusions:
    presets:
      - std-error-handling
formatters:
  enable:
    - gofmt
