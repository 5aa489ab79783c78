package agentcmd

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/copse-mesh/copse/agent"
)

type options struct {
	agent.Config
	level   slog.Level
	syslog  bool
	version bool
	// dropped tells of each value that a later one has replaced.
	dropped []string
}

func (o *options) flags() *flag.FlagSet {
	flags := flag.NewFlagSet("copse-agent", flag.ContinueOnError)
	flags.StringVar(&o.TokenFile, "token-file", "", "the `FILE` that holds the mesh's token")
	flags.StringVar(&o.StateDir, "state-dir", "", "the `DIR` that keeps this router's key")
	flags.StringVar(&o.Name, "name", "", "the `NAME` that the operator sees (default: the host's name)")
	flags.StringVar(&o.Location, "location", "", "where the router stands, as `LATITUDE,LONGITUDE`, for maps")
	flags.Func("interface", "an `IFACE` that reaches other mesh routers; may be repeated", func(name string) error {
		o.Interfaces = append(o.Interfaces, name)
		return nil
	})
	flags.Func("interface-cost", "`IFACE=COST` of each link there, before loss (default: by its rate and round trip)", func(text string) error {
		name, figure, _ := strings.Cut(text, "=")
		cost, err := strconv.ParseFloat(figure, 64)
		if err != nil {
			return errors.New("use an interface and a number, such as wg0=8; a perfect link costs 1")
		}
		if o.InterfaceCosts == nil {
			o.InterfaceCosts = map[string]float64{}
		}
		if first, given := o.InterfaceCosts[name]; given && first != cost {
			o.drop("interface-cost", fmt.Sprint(name, "=", first), text)
		}
		o.InterfaceCosts[name] = cost
		return nil
	})
	flags.Func("neighbour", "greet `ADDRESS%IFACE` by unicast, where multicast does not pass; may be repeated", func(text string) error {
		address, err := netip.ParseAddr(text)
		if err != nil {
			return errors.New("use a link-local address and its interface, such as fe80::2%wg0")
		}
		o.Neighbours = append(o.Neighbours, address)
		return nil
	})
	flags.StringVar(&o.LinkFigures, "link-figures", "", "a JSON `FILE` of signals and rates, from a radio that is not nl80211; read every 2 s")
	flags.Func("prefix", "a network behind this router, as a `CIDR`; may be repeated", func(text string) error {
		prefix, err := netip.ParsePrefix(text)
		if err != nil {
			return errors.New("use an address and a length, such as 10.64.1.0/24")
		}
		o.Prefixes = append(o.Prefixes, prefix)
		return nil
	})
	flags.Func("uplink", "in route mode, be a gateway while this `IFACE` works; several serve in the order of their routes' metrics", func(name string) error {
		if o.Uplink == "" {
			o.Uplink = name
		} else if name != "" && name != o.Uplink && !slices.Contains(o.OtherUplinks, name) {
			o.OtherUplinks = append(o.OtherUplinks, name)
		}
		return nil
	})
	flags.BoolVar(&o.UplinkBackup, "uplink-backup", false, "be a gateway only while no other works, as for a metered line")
	flags.Func("uplink-check", "an `ADDRESS` to probe through each uplink; may be repeated (default: its router)", func(text string) error {
		address, err := netip.ParseAddr(text)
		if err != nil {
			return errors.New("use an IP address, for a name may need the uplink to resolve")
		}
		o.UplinkChecks = append(o.UplinkChecks, address.Unmap())
		return nil
	})
	flags.Float64Var(&o.UplinkCapacity, "uplink-capacity", 0, "what the first uplink can carry, in `MBITS` a second")
	flags.BoolVar(&o.GuardUplink, "guard-uplink", false, "keep the mesh's users out of the private networks behind the uplink")
	flags.StringVar(&o.Bridge, "bridge", "", "in bridge mode, the `IFACE` that is the clients' bridge (default: the agent makes br-copse)")
	flags.BoolVar(&o.GuardClients, "guard-clients", false, "in bridge mode, stop clients from answering DHCP or posing as a gateway")
	flags.Func("trusted-port", "a port of the bridge, as an `IFACE`, behind which a DHCP server or a gateway may be; may be repeated", func(name string) error {
		if !slices.Contains(o.TrustedPorts, name) {
			o.TrustedPorts = append(o.TrustedPorts, name)
		}
		return nil
	})
	flags.BoolVar(&o.NeverBridge, "never-bridge", false, "stay a leaf of the backbone, unless another router has no other path")
	flags.Float64Var(&o.BridgeCost, "bridge-cost", 0, "the `COST` of making this router a relay (default: 1)")
	flags.Func("controller", "a controller's `HOST:PORT`, if this router can reach it directly; repeat it for each standby", func(address string) error {
		if o.Controller == "" {
			o.Controller = address
		} else if address != "" && address != o.Controller {
			o.OtherControllers = append(o.OtherControllers, address)
		}
		return nil
	})
	flags.BoolVar(&o.Observe, "observe", false, "report neighbours to the controller, and change nothing")
	flags.Var((*levelFlag)(&o.level), "log-level", "the least `LEVEL` to log: debug, info (default), warn or error")
	flags.BoolVar(&o.syslog, "syslog", false, "log to /dev/log, with each line's level, in place of standard error")
	flags.BoolVar(&o.version, "version", false, "print the version")
	o.noteRepeats(flags)
	return flags
}

const usage = `Keep this router in a Copse mesh.

Usage:
  copse-agent --token-file FILE --state-dir DIR --interface IFACE... [flags]
  copse-agent check [the same flags]   say what this router lacks, and change nothing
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
