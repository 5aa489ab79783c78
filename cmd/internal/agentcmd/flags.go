package agentcmd

import (
	"cmp"
	"flag"
	"fmt"
	"io"
	"strings"

	"github.com/copse-mesh/copse/agent"
	"github.com/copse-mesh/copse/internal/agentflags"
)

type options struct {
	agentflags.Options
	// given has the last value of each flag that takes one, and dropped tells of each that a later one has replaced.
	given   map[string]string
	dropped []string
}

func (o *options) config() agent.Config {
	config := agent.Config(o.Config)
	config.LogLevel = cmp.Or(config.LogLevel, "info")
	return config
}

func (o *options) flags() *flag.FlagSet {
	o.given = map[string]string{}
	flags := flag.NewFlagSet("copse-agent", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	for i := range agentflags.Table {
		f, define := &agentflags.Table[i], flags.Func
		if f.IsSwitch() {
			define = flags.BoolFunc
		}
		define(f.Name, f.Help, func(text string) error {
			o.noteRepeat(f, text)
			return f.Set(&o.Options, text)
		})
	}
	return flags
}

// noteRepeat refuses nothing: the last value stands, as a router whose agent refused to start might be out of reach.
func (o *options) noteRepeat(f *agentflags.Flag, text string) {
	key := f.Name
	if f.IsList() {
		// A list of NAME=VALUE takes one value for each name.
		name, _, _ := strings.Cut(text, "=")
		key += " " + name
	}
	if last, given := o.given[key]; given && last != text {
		o.dropped = append(o.dropped, fmt.Sprintf("--%s takes one value, so %q is dropped for %q", f.Name, last, text))
	}
	o.given[key] = text
}

const usage = `Keep this router in a Copse mesh.

Usage:
  copse-agent --token-file FILE --state-dir DIR --interface IFACE... [flags]
  copse-agent check [the same flags]   say what this router lacks, and change nothing
  copse-agent check-reload [new flags] say whether those could cut the running agent's router off
  copse-agent status                   show the running agent's neighbours and parents

Examples:
  # A router with clients in 10.64.1.0/24
  copse-agent --token-file /etc/copse/token --state-dir /etc/copse --interface mesh0 --prefix 10.64.1.0/24

  # A gateway that also runs the controller
  copse-agent --token-file /etc/copse/token --state-dir /etc/copse --interface mesh0 --prefix 10.64.0.0/24 \
      --uplink wan0 --guard-uplink --controller 127.0.0.1:7470

Flags:
`

func printUsage(w io.Writer, flags *flag.FlagSet) {
	_, _ = io.WriteString(w, usage)
	flags.VisitAll(func(f *flag.Flag) {
		value, text := flag.UnquoteUsage(f)
		_, _ = fmt.Fprintf(w, "  %-28s %s\n", "--"+f.Name+" "+value, text)
	})
}
