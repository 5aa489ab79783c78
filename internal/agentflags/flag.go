// Package agentflags defines each flag of the agent once: for its command line, for the controller,
// which refuses a bad setting before any router sees it, and for the agent's own check of what arrives.
package agentflags

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"

	"github.com/copse-mesh/copse/internal/wire"
)

// Config is agent.Config, which documents the fields. Each converts to the other, so the compiler keeps them alike.
type Config struct {
	TokenFile      string
	StateDir       string
	Name           string
	Location       string
	Interfaces     []string
	InterfaceCosts map[string]float64
	Neighbours     []netip.Addr
	LinkFigures    string
	Prefixes       []netip.Prefix
	LANs           []string
	GuestLANs      []string
	Hook           string

	Uplink         string
	OtherUplinks   []string
	UplinkBackup   bool
	UplinkChecks   []netip.Addr
	UplinkCapacity float64
	GuardUplink    bool

	Bridge         string
	Segments       []string
	NeverBridge    bool
	BridgeCost     float64
	GuardClients   bool
	TrustedPorts   []string
	LocalMulticast bool

	GatewayAddresses []netip.Prefix

	Controller       string
	OtherControllers []string
	Observe          bool
	NoRemoteSettings bool

	LogLevel string
	Logger   *slog.Logger
}

// Options are all that a command line can say.
type Options struct {
	Config
	Syslog, Version bool
}

// Mesh is what a value must fit.
type Mesh struct {
	Mode   wire.Mode
	Ranges []netip.Prefix
}

// AnyRange stands for the mesh's ranges where those may be out of date.
var AnyRange = []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0), netip.PrefixFrom(netip.IPv6Unspecified(), 0)}

// Reach says from where a flag may be set.
type Reach uint8

const (
	// OnRouter is for whatever names a file or a program, or holds for the life of an agent.
	OnRouter Reach = iota + 1
	// OneRouter may be set from afar, but no two routers can share a value.
	OneRouter
	// AnyRouter may be set from afar, for one router or for all.
	AnyRouter
)

// Flag is a row of the [Table].
type Flag struct {
	Name string
	// Help has the value's name in backquotes. IFACE means an interface that the router should have.
	Help  string
	Reach Reach
	// Why says why a flag is [OnRouter].
	Why string
	// Mode is the only one in which the flag may be given, or empty for both.
	Mode wire.Mode

	value func(*Options) value
	// check may be nil. It is given each value that has been parsed, and sees no other flag.
	check func(*Options, Mesh) error
}

// Find returns nil if there is no such flag.
func Find(name string) *Flag {
	for i := range Table {
		if Table[i].Name == name {
			return &Table[i]
		}
	}
	return nil
}

// Set parses a value. It adds to a list, and replaces any other.
func (f *Flag) Set(o *Options, text string) error { return f.value(o).set(text) }

// IsList reports whether the flag may be repeated.
func (f *Flag) IsList() bool { return f.value(new(Options)).isList() }

// IsSwitch reports whether the flag needs no value.
func (f *Flag) IsSwitch() bool {
	_, is := f.value(new(Options)).(*toggle)
	return is
}

func (f *Flag) checkIn(o *Options, mesh Mesh) error {
	switch {
	case f.Mode != "" && f.Mode != mesh.Mode && f.value(o).String() != "":
		return fmt.Errorf("--%s is for %s mode, and the token is for %s mode", f.Name, f.Mode, mesh.Mode)
	case f.check == nil:
		return nil
	}
	return f.check(o, mesh)
}

// Check reports what is wrong with each flag by itself. Whether they fit each other is for the agent to say.
func (c Config) Check(mesh Mesh) error {
	var faults []error
	for i := range Table {
		faults = append(faults, Table[i].checkIn(&Options{Config: c}, mesh))
	}
	return errors.Join(faults...)
}
