package plancmd

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/textfile"
	"github.com/copse-mesh/copse/topology"
)

// searchFlags are the flags of copse plan that become compute.Options.
type searchFlags struct {
	opts                 compute.Options
	weakLink             float64
	roots, drained, pins []string
	previous             string
}

func (s *searchFlags) register(cmd *cobra.Command) {
	f, o := cmd.Flags(), &s.opts
	f.StringVar(&o.Objective, "objective", "", "`NAME` of what to minimise (default balance if there are gateways, else mab)")
	f.StringVar(&o.Algorithm, "algorithm", "", "`NAME` of the algorithm (default the objective's first)")
	f.StringVar(&o.Program, "planner", "", "let `PROGRAM` plan: it reads NetJSON, and writes {\"parents\": {...}} within --time (default 1m)")
	f.DurationVar(&o.Time, "time", compute.DefaultTime, "how long to search; 0 takes the first valid plan")
	f.IntVar(&o.Iterations, "iterations", 0, "search for `N` steps instead, which gives the same plan on any machine")
	f.Uint64Var(&o.Seed, "seed", 0, "seed `N` for the search's random numbers")
	o.Fairness = f.Float64("fairness", compute.DefaultFairness, "forest: least Jain's index over each gateway's branches")
	o.Detour = f.Float64("detour", compute.DefaultDetour, "balance: how much more than its best a router's path may cost")
	f.Float64Var(&s.weakLink, "weak-link", 0, "use links that cost over `COST` only where there is no other way; 0 for no limit (default 3 for ETX)")
	f.IntVar(&o.MaxDiameter, "max-diameter", 0, "diameter: at most `D` links between any two nodes")
	f.IntVar(&o.MaxHops, "max-hops", 0, "hops: at most `H` links from a node to its root")
	f.IntVar(&o.MaxDegree, "max-degree", 0, "degree: at most `D` links at a node")
	f.StringArrayVar(&s.roots, "root", nil, "root a tree at node `ID`; repeatable")
	f.StringArrayVar(&s.drained, "drain", nil, "let node `ID` serve others only where there is no other way; repeatable")
	f.StringArrayVar(&s.pins, "pin", nil, "tie a node to a gateway, as `ID=GATEWAY`; repeatable")
	f.StringVar(&s.previous, "previous", "", "start from the JSON plan in `FILE`, and move few nodes")
	f.BoolVar(&o.RepairOnly, "repair", false, "only repair the previous plan; do not search")
	f.StringVar(&o.Tabu.Preset, "ts-preset", "C", "ts: the paper's search tree, A to D")
	f.IntVar(&o.Tabu.Candidates, "ts-candidates", 4, "ts: length of the candidate list")
	f.IntVar(&o.Tabu.K, "ts-k", 0, "ts: children of each node of the search tree (default the preset's)")
	f.IntVar(&o.Tabu.Depth, "ts-depth", 0, "ts: height of the search tree (default the preset's)")
	f.IntVar(&o.Tabu.Restarts, "ts-restarts", 0, "ts: number of search trees (default the preset's)")
	f.Float64Var(&o.Tabu.Delta, "ts-delta", 2, "ts: end a branch that is this much over the best; inf for never")

	// Registration fails only for a flag that does not exist.
	_ = cmd.RegisterFlagCompletionFunc("objective", s.completeObjective)
	_ = cmd.RegisterFlagCompletionFunc("algorithm", s.completeAlgorithm)
}

func (*searchFlags) completeObjective(*cobra.Command, []string, string) (names []cobra.Completion, _ cobra.ShellCompDirective) {
	for _, o := range compute.Objectives() {
		names = append(names, cobra.CompletionWithDesc(o.Name, o.Summary))
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

func (s *searchFlags) completeAlgorithm(*cobra.Command, []string, string) (names []cobra.Completion, _ cobra.ShellCompDirective) {
	if o, err := compute.LookupObjective(s.opts.Objective); err == nil {
		for _, a := range o.Algorithms {
			names = append(names, cobra.CompletionWithDesc(a.Name, a.Summary))
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

// flagObjectives gives the one objective that each of these flags applies to.
var flagObjectives = [][2]string{
	{"max-diameter", "diameter"}, {"max-hops", "hops"}, {"max-degree", "degree"}, {"fairness", "forest"}, {"detour", "balance"},
	{"systems", "degree"}, {"write-lp", "degree"},
}

// options checks the flags together, before any file is read.
func (s *searchFlags) options(flags *pflag.FlagSet) (compute.Options, error) {
	o := s.opts
	for _, pair := range flagObjectives {
		switch flag, objective := pair[0], pair[1]; {
		case !flags.Changed(flag):
		case o.Objective == "":
			o.Objective = objective
		case o.Objective != objective && (strings.HasPrefix(flag, "max-") || objective == "degree"):
			return o, fmt.Errorf("--%s applies to --objective %s, not %s", flag, objective, o.Objective)
		}
	}
	if o.Objective == "" && o.Algorithm != "" {
		o.Objective = objectiveOf(o.Algorithm)
	}
	if o.Iterations > 0 && !flags.Changed("time") {
		o.Time = 0
	} else if o.Time == 0 && o.Iterations == 0 {
		o.Time = 1 // zero would mean the default
	}
	if o.Program != "" && (o.Algorithm != "" || o.RepairOnly) {
		return o, errors.New("--planner takes the place of --algorithm and --repair; give only one")
	} else if o.Program != "" && !flags.Changed("time") {
		o.Time = time.Minute
	}
	if flags.Changed("weak-link") {
		o.WeakLink = &s.weakLink
	}
	o.Roots, o.Drained = toNodeIDs(s.roots), toNodeIDs(s.drained)
	o.Pinned = map[topology.NodeID]topology.NodeID{}
	for _, pin := range s.pins {
		node, gateway, ok := strings.Cut(pin, "=")
		if !ok {
			return o, fmt.Errorf("--pin %q: write it as ID=GATEWAY", pin)
		}
		if other, pinned := o.Pinned[topology.NodeID(node)]; pinned && string(other) != gateway {
			return o, fmt.Errorf("--pin ties %s to both %s and %s; give one", node, other, gateway)
		}
		o.Pinned[topology.NodeID(node)] = topology.NodeID(gateway)
	}
	if s.previous != "" {
		plan, err := readPlan(s.previous)
		if err != nil {
			return o, fmt.Errorf("--previous: %w", err)
		}
		o.Previous, o.ParentLinks = plan.Parents, plan.ParentLinks
	} else if o.RepairOnly {
		return o, errors.New("--repair needs --previous FILE")
	}
	return o, o.Validate()
}

// objectiveOf returns the objective that has an algorithm, if only one does.
func objectiveOf(algorithm string) (name string) {
	for _, o := range compute.Objectives() {
		if slices.ContainsFunc(o.Algorithms, func(a compute.Algorithm) bool { return a.Name == algorithm }) {
			if name != "" {
				return ""
			}
			name = o.Name
		}
	}
	return name
}

// checkNames catches typing slips, which compute.Solve would take for routers that have left.
func (s *searchFlags) checkNames(mesh *topology.Graph) error {
	var pinned []string
	for _, pin := range s.pins {
		pinned = append(pinned, strings.SplitN(pin, "=", 2)...)
	}
	for i, names := range [][]string{s.roots, s.drained, pinned} {
		for _, id := range toNodeIDs(names) {
			if !slices.ContainsFunc(mesh.Nodes, func(n topology.Node) bool { return n.ID == id }) {
				return fmt.Errorf("--%s: the mesh has no node %q", []string{"root", "drain", "pin"}[i], id)
			}
		}
	}
	return nil
}

func toNodeIDs(names []string) (ids []topology.NodeID) {
	for _, name := range names {
		ids = append(ids, topology.NodeID(name))
	}
	return ids
}

// savedPlan is the part of a plan's JSON that a new plan starts from.
type savedPlan struct {
	Parents     compute.Parents     `json:"parents"`
	ParentLinks compute.ParentLinks `json:"parent_links"`
}

func readPlan(path string) (*savedPlan, error) {
	const mostMiB = 512
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, mostMiB<<20+1))
	if err != nil {
		return nil, err
	} else if len(data) > mostMiB<<20 {
		return nil, fmt.Errorf("%s is larger than the limit of %d MiB", path, mostMiB)
	}
	text, err := textfile.Decode(data, "")
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	var plan savedPlan
	if err := json.Unmarshal([]byte(text.Content), &plan); err != nil {
		return nil, fmt.Errorf("%s is not a plan from --format json: %w", path, err)
	}
	if plan.Parents == nil {
		return nil, fmt.Errorf(`%s has no "parents"; write it with --format json`, path)
	}
	return &plan, nil
}
