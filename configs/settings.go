// Package configs holds the controller's settings, and reads them from a file,
// COPSE_* variables and flags.
package configs

import (
	_ "embed"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// Example is an annotated settings file that leaves everything at its default.
//
//go:embed copse.yaml
var Example string

// Settings configure a controller. [Example] explains each of them.
type Settings struct {
	Listen, HTTP                               string
	TokenFile, KeyFile, AdminSecretFile, Store string
	LogLevel                                   slog.Level
	MaxNodes                                   int
	Etcd                                       Etcd
	// Enrol says whether a router with the token needs approval. Empty is [EnrolOpen].
	Enrol Enrolment

	// HistoryFile keeps routers' and links' history. Empty is the store's name, with ".history" added.
	HistoryFile string

	// ViewerSecretFile holds a secret that may only watch. It may be empty, or missing under its usual name.
	ViewerSecretFile string
	TLS              TLS

	// MapTiles is a URL with {z}, {x} and {y}, from which the live page loads a map. MapAttribution credits it.
	MapTiles, MapAttribution string

	HoldDown, SearchTime time.Duration
	// PluginTimeout is how long a plugin may overrun its search. Zero is the default.
	PluginTimeout    time.Duration
	Margin, WeakLink float64
	// BackboneOnly turns shortcuts off.
	BackboneOnly bool
	// FairShares holds each router to its share of the air and of its gateway's line.
	FairShares bool
	Backbone   Backbone
	Forest     Forest
	Nodes      []Node
}

// DefaultMaxDepth keeps any two routers within the 64 hops for which a packet lives.
const DefaultMaxDepth = 30

// Enrolment is how new routers are admitted.
type Enrolment string

// The modes of enrolment.
const (
	EnrolOpen    Enrolment = "open"
	EnrolApprove Enrolment = "approve"
)

func (e Enrolment) validate() error {
	if e != "" && e != EnrolOpen && e != EnrolApprove {
		return fmt.Errorf("enrol: %q is unknown; use %s or %s", string(e), EnrolOpen, EnrolApprove)
	}
	return nil
}

// Backbone says how to plan the tree between routers.
type Backbone struct {
	Objective, Algorithm            string
	MaxDiameter, MaxHops, MaxDegree int
	// MaxDepth is the most hops from the root, under an objective with no limit of its own. Zero is [DefaultMaxDepth].
	MaxDepth int `json:",omitempty"`
	// Planner is a program that plans the tree in place of the algorithm.
	Planner string `json:",omitempty"`
}

// Forest says how to plan the trees to the gateways.
type Forest struct {
	Objective, Algorithm string
	Detour, Fairness     float64
	MaxHops              int
	// MbitPerRouter is the Mbit/s that a router of demand 1 is expected to use.
	MbitPerRouter float64
	// Planner is as for the backbone.
	Planner string `json:",omitempty"`
}

// Node overrides what a router says of itself. A nil field leaves it as it is.
type Node struct {
	// Name is the router's name or id.
	Name                               string
	NeverBridge                        *bool
	BridgeCost, UplinkCapacity, Demand *float64
	// Position is geographic. Plans do not depend on it.
	Position *topology.Position `json:"-"`
}

// Default returns the settings of an empty file in the working folder.
func Default() Settings {
	return Settings{
		Listen: ":" + strconv.Itoa(wire.ControllerPort), HTTP: "127.0.0.1:7471",
		TokenFile: "token", KeyFile: "controller.key", AdminSecretFile: "admin-secret", ViewerSecretFile: "viewer-secret", Store: "copse.db",
		Enrol: EnrolOpen, MaxNodes: 10_000, HoldDown: 30 * time.Second, SearchTime: time.Second, PluginTimeout: 5 * time.Second,
		Margin: 0.05, WeakLink: compute.DefaultWeakLink,
		Etcd:     Etcd{Prefix: "/copse/"},
		Backbone: Backbone{Objective: "mab"},
		Forest:   Forest{Objective: "balance", Detour: compute.DefaultDetour, Fairness: compute.DefaultFairness, MbitPerRouter: 0.1},
	}
}

// Options returns the settings in the planner's terms.
func (b Backbone) Options() compute.Options {
	return compute.Options{
		Objective: b.Objective, Algorithm: b.Algorithm, Program: b.Planner,
		MaxDiameter: b.MaxDiameter, MaxHops: b.MaxHops, MaxDegree: b.MaxDegree,
	}
}

// Options returns the settings in the planner's terms.
func (f Forest) Options() compute.Options {
	return compute.Options{
		Objective: f.Objective, Algorithm: f.Algorithm, Program: f.Planner,
		Detour: &f.Detour, Fairness: &f.Fairness, MaxHops: f.MaxHops,
	}
}

// Validate names every setting whose value cannot be used.
func (s Settings) Validate() error {
	faults := []error{
		checkAddress("listen", s.Listen), checkAddress("http", s.HTTP), s.TLS.validate(), s.Etcd.validate(), s.Enrol.validate(), checkTiles(s.MapTiles),
		between("max_nodes", s.MaxNodes, 1, 100_000),
		between("hold_down", s.HoldDown, 0, 24*time.Hour),
		between("search_time", s.SearchTime, 10*time.Millisecond, 10*time.Minute),
		between("plugin_timeout", s.PluginTimeout, 0, 10*time.Minute),
		between("margin", s.Margin, 0, 0.9),
		between("weak_link", s.WeakLink, 0, wire.MaxQuantity),
		between("backbone.max_depth", s.Backbone.MaxDepth, 0, 100_000),
		between("forest.detour", s.Forest.Detour, 0, wire.MaxQuantity),
		between("forest.fairness", s.Forest.Fairness, 0, 1),
		between("forest.mbit_per_router", s.Forest.MbitPerRouter, 0.001, 1000),
	}
	if errors.Join(faults...) == nil {
		faults = append(faults, checkTree("backbone", s.Backbone.Options()), checkTree("forest", s.Forest.Options()))
	}
	for _, k := range s.keys() {
		if path, ok := k.value.(*path); ok && *path == "" {
			faults = append(faults, fmt.Errorf("%s: the path is empty", k.name))
		}
	}
	return errors.Join(append(faults, checkNodes(s.Nodes))...)
}

func checkAddress(key, address string) error {
	_, port, err := net.SplitHostPort(address)
	if _, badPort := strconv.ParseUint(port, 10, 16); err != nil || badPort != nil {
		return fmt.Errorf("%s: %q is not HOST:PORT or :PORT", key, address)
	}
	return nil
}

func between[T int | float64 | time.Duration](key string, value, least, most T) error {
	if value >= least && value <= most {
		return nil
	}
	return fmt.Errorf("%s: %v is out of range; use %v to %v", key, value, least, most)
}

func checkTree(section string, opts compute.Options) error {
	var fit []string
	known := false
	for _, o := range compute.Objectives() {
		if section == "forest" && o.Forest || section == "backbone" && o.Tree {
			fit, known = append(fit, o.Name), known || o.Name == opts.Objective
		}
	}
	if !known {
		return fmt.Errorf("%s.objective: %q cannot plan the %s; use one of %s", section, opts.Objective, section, strings.Join(fit, ", "))
	}
	limits := []struct {
		objective string
		value     int
	}{{"diameter", opts.MaxDiameter}, {"hops", opts.MaxHops}, {"degree", opts.MaxDegree}}
	for _, l := range limits {
		switch {
		case l.objective == opts.Objective && l.value < 1:
			return fmt.Errorf("%s.max_%s: the objective %s needs a limit of 1 or more", section, l.objective, l.objective)
		case l.objective != opts.Objective && l.value != 0:
			return fmt.Errorf("%s.max_%s: the objective %s would ignore it; set %[1]s.objective to %[2]s", section, l.objective, opts.Objective)
		}
	}
	if err := opts.Validate(); err != nil {
		if opts.Algorithm != "" {
			section += ".algorithm"
		}
		return fmt.Errorf("%s: %w", section, err)
	}
	return nil
}

func checkNodes(nodes []Node) error {
	var faults []error
	seen := map[string]bool{}
	for i, n := range nodes {
		if err := wire.CheckName(n.Name); err != nil {
			faults = append(faults, fmt.Errorf("nodes: entry %d: %w", i+1, err))
		} else if seen[n.Name] {
			faults = append(faults, fmt.Errorf("nodes: %q is listed twice; merge its entries", n.Name))
		}
		seen[n.Name] = true
		check := func(key string, value *float64, least float64) {
			if value != nil {
				faults = append(faults, between(fmt.Sprintf("nodes: %q: %s", n.Name, key), *value, least, wire.MaxQuantity))
			}
		}
		check("bridge_cost", n.BridgeCost, 0)
		check("uplink_capacity", n.UplinkCapacity, 0.001)
		check("demand", n.Demand, 0)
	}
	return errors.Join(faults...)
}
