package configs

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/pflag"
	"github.com/spf13/viper"
)

const envPrefix = "COPSE_"

// AddFlags adds a flag for each setting but the list of nodes.
func AddFlags(flags *pflag.FlagSet) {
	defaults := Default()
	for _, k := range defaults.keys() {
		flags.Var(k.value.(pflag.Value), k.flag(), k.usage)
	}
}

// Load reads and checks the settings. Flags that were set override COPSE_*
// variables, which override the file. The file may be "" and flags may be nil.
// Relative paths start from the file's folder, unless a flag or variable gave them.
func Load(file string, flags *pflag.FlagSet) (Settings, error) {
	s, err := read(file, flags)
	if err != nil {
		return Settings{}, err
	}
	if err := s.Validate(); err != nil {
		return Settings{}, fmt.Errorf("bad setting: %w", err)
	}
	return s, nil
}

// Locate reads the settings for where a controller serves HTTP and keeps its files. It judges
// only that address, as the controller may be a build with objectives of its own.
func Locate(file string) (Settings, error) {
	s, err := read(file, nil)
	if err == nil {
		err = checkAddress("bad setting: http", s.HTTP)
	}
	return s, err
}

func read(file string, flags *pflag.FlagSet) (Settings, error) {
	s, v := Default(), viper.New()
	var faults []error
	if file != "" {
		var err error
		if s.Nodes, err = readFile(file, v); err != nil {
			return Settings{}, fmt.Errorf("settings file %s: %w", file, err)
		}
	}
	for _, k := range s.keys() {
		source := fmt.Sprintf("settings file %s: %s", file, k.name)
		inFile := true
		if os.Getenv(k.variable()) != "" {
			source, inFile = k.variable(), false
			v.MustBindEnv(k.name, k.variable())
		}
		if flags != nil && flags.Changed(k.flag()) {
			source, inFile = "--"+k.flag(), false
			v.Set(k.name, flags.Lookup(k.flag()).Value.String())
		}
		if v.IsSet(k.name) {
			if err := k.value.Set(strings.TrimSpace(v.GetString(k.name))); err != nil {
				faults = append(faults, fmt.Errorf("%s: %w", source, err))
			}
		}
		if p := k.file(); p != nil && inFile && *p != "" && !filepath.IsAbs(*p) {
			*p = filepath.Join(filepath.Dir(file), *p)
		}
	}
	for _, p := range []*string{
		&s.TokenFile, &s.KeyFile, &s.AdminSecretFile, &s.ViewerSecretFile, &s.TLS.CertFile, &s.TLS.KeyFile,
		&s.Etcd.CAFile, &s.Etcd.CertFile, &s.Etcd.KeyFile, &s.Etcd.PasswordFile,
	} {
		*p = handedOver(*p)
	}
	if err := errors.Join(append(faults, checkVariables(s.keys()))...); err != nil {
		return Settings{}, err
	}
	return s, nil
}

// checkVariables refuses what is plainly meant as a setting but is none. Other
// COPSE_* variables may belong to the agent or the lab.
func checkVariables(keys []key) error {
	known := make([]string, len(keys))
	for i, k := range keys {
		known[i] = k.variable()
	}
	var faults []error
	for _, entry := range os.Environ() {
		name, _, _ := strings.Cut(entry, "=")
		if !strings.HasPrefix(name, envPrefix) || slices.Contains(known, name) {
			continue
		}
		hint := suggestion(name, known)
		if hint != "" || strings.HasPrefix(name, envPrefix+"BACKBONE_") || strings.HasPrefix(name, envPrefix+"FOREST_") {
			faults = append(faults, fmt.Errorf("unknown variable %q%s", name, hint))
		}
	}
	return errors.Join(faults...)
}

// suggestion proposes the known name that is a slip of the finger away, or a section away.
func suggestion(name string, known []string) string {
	for _, k := range known {
		if len(name) < 100 && editDistance(name, k) <= 2 || strings.HasSuffix(k, "."+name) || strings.HasSuffix(name, "."+k) {
			return fmt.Sprintf("; did you mean %s?", k)
		}
	}
	return ""
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
