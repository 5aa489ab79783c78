package agentflags

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/copse-mesh/copse/internal/wire"
)

// Settable returns the row of a flag that may be set from afar.
func Settable(name string) (*Flag, error) {
	f := Find(name)
	switch {
	case f == nil:
		var names []string
		for i := range Table {
			if Table[i].Reach != OnRouter {
				names = append(names, Table[i].Name)
			}
		}
		return nil, fmt.Errorf("the agent has no flag %q; these can be set: %s", name, strings.Join(names, ", "))
	case f.Reach == OnRouter:
		return nil, fmt.Errorf("%s cannot be set from afar, as %s", name, f.Why)
	}
	return f, nil
}

// With returns the flags, with settings from afar in the place of those that they name. It checks only those.
func (c Config) With(settings wire.Settings, mesh Mesh) (Config, error) {
	o := &Options{Config: c}
	for _, name := range wire.Settings(nil).Changes(settings) {
		f, err := Settable(name)
		if err == nil {
			err = f.replace(o, settings.Of(name))
		}
		if err == nil {
			err = f.checkIn(o, mesh)
		}
		if err != nil {
			return c, err
		}
	}
	return o.Config, nil
}

func (f *Flag) replace(o *Options, settings wire.Settings) error {
	v := f.value(o)
	if v.clear(); len(settings) > 1 && !v.isList() {
		return fmt.Errorf("%s takes one value", f.Name)
	}
	for _, s := range settings {
		var err error
		switch text := s.Value(); {
		case strconv.Quote(text) != `"`+text+`"`:
			err = errors.New("use only printable characters, and no quote or backslash")
		case text != "":
			err = v.set(text)
		case !v.isList() || len(settings) > 1:
			err = errors.New("give a value")
		}
		if err != nil {
			return fmt.Errorf("%q: %w", s, err)
		}
	}
	return nil
}

// WithoutIdle drops what speaks of an uplink or a mesh interface that the router lacks, as one setting may be for routers of all kinds.
func (c Config) WithoutIdle() Config {
	if c.Uplink == "" {
		c.UplinkChecks, c.UplinkCapacity, c.UplinkBackup = nil, 0, false
	}
	c.InterfaceCosts = maps.Clone(c.InterfaceCosts)
	for name := range c.InterfaceCosts {
		if !slices.Contains(c.Interfaces, name) {
			delete(c.InterfaceCosts, name)
		}
	}
	var neighbours []netip.Addr
	for _, address := range c.Neighbours {
		if slices.Contains(c.Interfaces, address.Zone()) {
			neighbours = append(neighbours, address)
		}
	}
	c.Neighbours = neighbours
	return c
}

// Devices are the interfaces that the flags name, and that the agent does not make.
func (c Config) Devices() (names []string) {
	for i := range Table {
		if f := &Table[i]; strings.Contains(f.Help, "`IFACE`") {
			names = append(names, strings.Fields(f.value(&Options{Config: c}).String())...)
		}
	}
	for _, segment := range c.Segments {
		_, bridge, _ := strings.Cut(segment, "=")
		names = append(names, bridge)
	}
	return names
}

// Shown is what the flags say in the place of some settings, with one entry for each flag.
func (c Config) Shown(settings wire.Settings) (shown wire.Settings) {
	for _, name := range wire.Settings(nil).Changes(settings) {
		if f := Find(name); f != nil {
			shown = append(shown, wire.Setting(name+"="+f.value(&Options{Config: c}).String()))
		}
	}
	return shown
}

func (c Config) keptPath() string { return filepath.Join(c.StateDir, "settings") }

// Keep stores settings that have passed their trial.
func (c Config) Keep(controller wire.PublicKey, settings wire.Settings) error {
	return wire.WriteSettings(c.keptPath(), wire.KeptSettings{Controller: controller, Settings: settings, Replaced: c.Shown(settings)})
}

// Kept returns the stored settings, but for any whose flag has been changed on the router since: that is how
// somebody on the spot mends a router that a setting keeps from the controller. Such a setting needs a new trial.
func (c Config) Kept(controller wire.PublicKey) (settings wire.Settings, _ error) {
	if c.NoRemoteSettings {
		return nil, nil
	}
	kept, err := wire.ReadSettings(c.keptPath(), controller)
	edited := kept.Replaced.Changes(c.Shown(kept.Settings))
	for _, s := range kept.Settings {
		if !slices.Contains(edited, s.Flag()) {
			settings = append(settings, s)
		}
	}
	return settings, err
}
