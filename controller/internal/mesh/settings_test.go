package mesh_test

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// fleet is a world whose routers try settings as agents do.
type fleet struct {
	*world
	trials map[*router]*trial
	// harm names the neighbours that a router loses by some settings. With "refuse", it does not try them.
	harm func(*router, wire.Settings) []string
	// tried lists the routers as they began trials, and atOnce is how many were under way then.
	tried  []string
	atOnce []int
}

type trial struct {
	settings wire.Settings
	began    time.Time
	lost     []string
}

// newFleet takes links such as "g-a-b g-c". The first router is the portal, and a gateway.
func newFleet(t *testing.T, links string) *fleet {
	g := &topology.Graph{Metric: topology.MetricETX}
	for chain := range strings.FieldsSeq(links) {
		names := strings.Split(chain, "-")
		for i, name := range names {
			if id := topology.NodeID(name); !slices.ContainsFunc(g.Nodes, func(n topology.Node) bool { return n.ID == id }) {
				g.Nodes = append(g.Nodes, topology.Node{ID: id, Gateway: len(g.Nodes) == 0})
			}
			if i > 0 {
				g.Links = append(g.Links, topology.Link{Source: topology.NodeID(names[i-1]), Target: topology.NodeID(name), Cost: 1})
			}
		}
	}
	f := &fleet{world: newWorld(t, g), trials: map[*router]*trial{}, harm: func(*router, wire.Settings) []string { return nil }}
	for _, r := range f.routers {
		r.Abilities, r.Interfaces = wire.AbleToTakeSettings, []wire.Interface{{Name: "mesh0"}}
	}
	f.tell = f.hear
	f.settle(time.Minute)
	return f
}

func (f *fleet) hear(r *router, word wire.Trial) {
	switch t := f.trials[r]; {
	case word.ID != r.Remote.Trial && !word.Keep && !word.Undo:
		t = &trial{settings: word.Settings, began: f.now, lost: f.harm(r, word.Settings)}
		r.Remote = wire.Remote{Kept: r.Remote.Kept, Trial: word.ID, Stage: wire.TrialRunning}
		if f.tried, f.atOnce = append(f.tried, r.Name), append(f.atOnce, len(f.trials)+1); slices.Contains(t.lost, "refuse") {
			r.Remote.Stage, r.Remote.Reason = wire.TrialRefused, "it has no interface mesh9"
			return
		}
		for _, o := range f.routers {
			if !o.dead && o.Backbone.Parent == r.id() {
				r.Remote.Behind = append(r.Remote.Behind, o.id())
			}
		}
		for _, name := range t.lost {
			f.cut(r.Name, name)
		}
		f.trials[r] = t
	case t == nil || word.ID != r.Remote.Trial:
	case word.Undo:
		f.undo(r, wire.TrialCancelled, "the controller called it off")
	case word.Keep:
		r.Remote.Kept, r.Remote.Stage = t.settings, wire.TrialKept
		delete(f.trials, r)
	}
}

func (f *fleet) undo(r *router, stage wire.TrialStage, reason string) {
	for _, name := range f.trials[r].lost {
		f.link(r.Name, name, 1)
	}
	r.Remote.Stage, r.Remote.Reason = stage, reason
	delete(f.trials, r)
}

// until runs for at most the limit, and reports whether the condition came to hold.
func (f *fleet) until(limit time.Duration, holds func() bool) bool {
	for end := f.now.Add(limit); !holds(); f.step(500 * time.Millisecond) {
		if !f.now.Before(end) {
			return false
		}
		for r, t := range f.trials {
			if age := f.now.Sub(t.began); age >= wire.TrialTime {
				f.undo(r, wire.TrialUnanswered, "it lost the controller")
			} else if age >= 5*time.Second {
				r.Remote.Stage = wire.TrialSound
			}
		}
	}
	return true
}

func (f *fleet) pass(span time.Duration) { f.until(span, func() bool { return false }) }

func (f *fleet) awaitTrial() *router {
	f.Helper()
	if !f.until(time.Minute, func() bool { return len(f.trials) > 0 }) {
		f.Fatalf("no trial began:\n%s", f.journal())
	}
	return slices.Collect(maps.Keys(f.trials))[0]
}

func (f *fleet) propose(line string, write func(store.State) error) (api.Outcome, error) {
	words := strings.Fields(line)
	order := api.SettingsOrder{Node: words[1], All: words[1] == "--all", Settings: words[2:]}
	p, err := f.mesh.ProposeSettings(api.Action(words[0]), order)
	if err != nil {
		return api.Outcome{}, err
	}
	err = write(p.Records)
	f.mesh.Conclude(p, err == nil, f.now)
	return p.Outcome, err
}

func (f *fleet) give(line string) api.Outcome {
	f.Helper()
	outcome, err := f.propose(line, f.commit)
	if err != nil {
		f.Fatal(err)
	}
	return outcome
}

// want lets everything come to rest, and compares what the routers have kept. The key "" is for all the others.
func (f *fleet) want(state api.RolloutState, kept map[string]string) {
	f.Helper()
	f.pass(4 * time.Minute)
	for _, r := range f.routers {
		wanted, named := kept[r.Name]
		if !named {
			wanted = kept[""]
		}
		if got := r.Remote.Kept.String(); got != wanted {
			f.Errorf("%s has %q; want %q", r.Name, got, wanted)
		}
	}
	if got := f.view().RemoteSettings().Rollout; got.State != state || len(f.trials) > 0 || f.Failed() {
		f.Fatalf("the roll-out is %+v, after trials at %v; want %s. The last events:\n%s", got, f.tried, state, f.journal())
	}
}

func (f *fleet) wantEvent(text string) {
	f.Helper()
	if !slices.ContainsFunc(f.view().Events().Find(journal.Filter{}, 1000), func(e api.Event) bool { return strings.Contains(e.Text, text) }) {
		f.Errorf("no event holds %q:\n%s", text, f.journal())
	}
}

func (f *fleet) wantTried(names string) {
	f.Helper()
	if got := strings.Join(f.tried, " "); got != names {
		f.Errorf("there were trials at %q; want %q:\n%s", got, names, f.journal())
	}
}

// harmAt makes bridge-cost=13 cost each of some routers those neighbours.
func (f *fleet) harmAt(losses map[string][]string) {
	f.harm = func(r *router, settings wire.Settings) []string {
		if slices.Contains(settings, "bridge-cost=13") {
			return losses[r.Name]
		}
		return nil
	}
}

func TestAnOrderGoesToOneLeafFirstAndThenWidens(t *testing.T) {
	var links []string
	for i := range 10 {
		links = append(links, fmt.Sprintf("g-a%d-b%[1]d-c%[1]d", i))
	}
	f := newFleet(t, strings.Join(links, " "))
	f.give("set --all log-level=debug never-bridge")
	f.awaitTrial()
	if s := f.status().Rollout; s == nil || s.State != api.RolloutRunning || !strings.Contains(s.Text, "0 of 31 routers have their settings; on trial at c0") {
		t.Errorf("the status has %+v", s)
	}
	if !f.until(30*time.Second, func() bool { return f.status().Rollout == nil }) {
		t.Errorf("not done after 30 s:\n%s", f.journal())
	}
	f.want(api.RolloutDone, map[string]string{"": "log-level=debug never-bridge=true"})
	if !slices.Equal(f.atOnce[:5], []int{1, 1, 2, 3, 1}) || len(f.tried) != 31 || slices.Index(f.tried, "g") < 16 {
		t.Errorf("the trials were at %v, with %v at once", f.tried, f.atOnce)
	}
	f.give("set b3 log-level=warn")
	f.give("unset --all never-bridge")
	f.want(api.RolloutDone, map[string]string{"": "log-level=debug", "b3": "log-level=warn"})
	f.give("unset --all log-level")
	f.want(api.RolloutDone, nil)
}

func TestAFailureWithdrawsTheOrder(t *testing.T) {
	for name, c := range map[string]struct {
		losses       map[string][]string
		tried, event string
	}{
		"the first cuts itself off": {map[string][]string{"c": {"b"}, "b": {"a"}}, "c", "c undid bridge-cost=13: it lost the controller"},
		"the first refuses":         {map[string][]string{"c": {"refuse"}}, "c", "c refused bridge-cost=13: it has no interface mesh9"},
		"a relay cuts others off":   {map[string][]string{"b": {"c"}}, "c a b g a c g", "failed at b: it cut off c"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFleet(t, "g-a-b-c")
			f.harmAt(c.losses)
			f.give("set --all bridge-cost=13")
			f.want(api.RolloutWithdrawn, nil)
			f.wantEvent(c.event)
			f.wantProblem("bridge-cost=13 for all routers is withdrawn")
			if got := slices.Sorted(slices.Values(f.tried)); !slices.Equal(got, slices.Sorted(strings.FieldsSeq(c.tried))) {
				t.Errorf("there were trials at %v; want %s", f.tried, c.tried)
			}
			f.give("set --all log-level=warn")
			if f.want(api.RolloutDone, map[string]string{"": "log-level=warn"}); len(f.status().Problems) > 0 {
				t.Errorf("the problems are %v", f.status().Problems)
			}
		})
	}
}

func TestAFailureSparesAnotherOrderThatIsRollingOut(t *testing.T) {
	const good, bad = "set --all log-level=warn", "set --all bridge-cost=13 never-bridge"
	for _, orders := range [][2]string{{good, bad}, {bad, good}} {
		f := newFleet(t, "g-a-b-c")
		f.harmAt(map[string][]string{"c": {"b"}})
		f.give(orders[0])
		f.awaitTrial()
		f.give(orders[1])
		f.want(api.RolloutWithdrawn, map[string]string{"": "log-level=warn"})
		f.wantProblem("bridge-cost=13 never-bridge=true for all routers is withdrawn")
	}
}

func TestAnOrderForOneRouterIsWithdrawnAlone(t *testing.T) {
	f := newFleet(t, "g-a-b-c")
	f.harmAt(map[string][]string{"g": {"a"}})
	f.give("set --all log-level=warn")
	f.give("set g bridge-cost=13")
	f.want(api.RolloutDone, map[string]string{"": "log-level=warn"})
	f.wantProblem("bridge-cost=13 for g is withdrawn", "it cut off a")
}

func TestChildrenThatHaveAnotherWayDoNotStopAChange(t *testing.T) {
	f := newFleet(t, "g-a-c g-b-c")
	relay := f.byID(f.get("c").Backbone.Parent).Name
	f.harmAt(map[string][]string{relay: {"c"}})
	f.give("set " + relay + " bridge-cost=13")
	f.want(api.RolloutDone, map[string]string{relay: "bridge-cost=13"})
}

func TestMishapsDoNotStopARollout(t *testing.T) {
	for name, befall := range map[string]func(*fleet, *router){
		"a restart of the controller": func(f *fleet, _ *router) { f.pass(time.Second); f.restart() },
		"a controller that is away for a minute": func(f *fleet, r *router) {
			f.now = f.now.Add(time.Minute)
			f.undo(r, wire.TrialUnanswered, "it lost the controller")
			f.restart()
		},
		"a link that is down for two minutes": func(f *fleet, _ *router) {
			f.cut("b", "c")
			f.pass(2 * time.Minute)
			f.wantProblem("the roll-out waits, as c has been silent since it tried log-level=warn")
			f.wantTried("c")
			f.link("b", "c", 1)
		},
		"a power cut": func(f *fleet, r *router) {
			f.mesh.Disconnect(r.id(), f.now)
			r.Boot, r.Remote, r.connected = 2, wire.Remote{}, false
			delete(f.trials, r)
		},
		"a child that dies during its parent's trial": func(f *fleet, r *router) {
			f.until(time.Minute, func() bool { return f.trials[f.get("b")] != nil })
			r.dead = true
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFleet(t, "g-a-b-c")
			f.give("set --all log-level=warn")
			befall(f, f.awaitTrial())
			f.want(api.RolloutDone, map[string]string{"": "log-level=warn"})
		})
	}
}

func TestATakeoverDoesNotSendHarmToAnotherRouter(t *testing.T) {
	f := newFleet(t, "g-a g-b g-c")
	f.harmAt(map[string][]string{"a": {"g"}, "b": {"g"}, "c": {"g"}})
	f.give("set --all bridge-cost=13")
	f.awaitTrial()
	f.pass(10 * time.Second)
	f.restart()
	f.want(api.RolloutWithdrawn, nil)
	f.wantTried("a a")
}

func TestARouterThatNeverReturnsHoldsTheOrderUntilItIsGivenAgain(t *testing.T) {
	f := newFleet(t, "g-a g-b")
	f.give("set --all log-level=warn")
	f.awaitTrial().dead = true
	f.want(api.RolloutWaiting, nil)
	f.give("set --all log-level=warn")
	f.want(api.RolloutDone, map[string]string{"": "log-level=warn", "a": ""})
}

func TestRoutersFollowLaterOrAreNamed(t *testing.T) {
	f := newFleet(t, "g-off g-odd g-old g-own g-a")
	f.get("old").Abilities, f.get("own").Remote.Refused, f.get("odd").dead = 0, true, true
	f.pass(time.Minute)
	f.get("off").dead = true // and the controller does not know yet
	f.harmAt(map[string][]string{"odd": {"g"}})
	if advice := f.give("set --all bridge-cost=13").Advice; !strings.Contains(advice, "upgraded: old") || !strings.Contains(advice, "afar: own") {
		t.Errorf("the advice is %q", advice)
	}
	f.want(api.RolloutDone, map[string]string{"g": "bridge-cost=13", "a": "bridge-cost=13"})
	f.wantEvent("2 of 6 routers have their settings; to follow on their return: odd and off; refused by the owner of own; too old to follow: old")

	f.restart()
	f.add("new").Abilities, f.get("old").Abilities, f.get("off").dead, f.get("odd").dead = wire.AbleToTakeSettings, wire.AbleToTakeSettings, false, false
	f.link("g", "new", 1)
	f.want(api.RolloutDone, map[string]string{"": "bridge-cost=13", "odd": "", "own": ""})
	f.wantProblem("odd does without bridge-cost=13: it lost the controller")
	f.give("set --all log-level=warn")
	f.want(api.RolloutDone, map[string]string{"": "bridge-cost=13 log-level=warn", "odd": "", "own": ""})
	f.give("set odd bridge-cost=2")
	f.want(api.RolloutDone, map[string]string{"": "bridge-cost=13 log-level=warn", "odd": "bridge-cost=2 log-level=warn", "own": ""})
}

func TestALostStoreStripsNoRouter(t *testing.T) {
	f := newFleet(t, "g-a-b")
	f.give("set --all log-level=warn")
	f.give("set b bridge-cost=2")
	f.pass(time.Minute)
	f.disk = store.State{Meta: store.Meta{Series: 2}}
	f.restart()
	f.want(api.RolloutDone, map[string]string{"": "log-level=warn", "b": "bridge-cost=2 log-level=warn"})
	f.give("set --all log-level=debug")
	f.want(api.RolloutDone, map[string]string{"": "log-level=debug", "b": "bridge-cost=2 log-level=debug"})
	f.give("unset --all log-level bridge-cost")
	f.want(api.RolloutDone, nil)
}

func TestASpareTakesOverTheSettings(t *testing.T) {
	f := newFleet(t, "g-a g-spare")
	const settings = "location=52.5,13.4 prefix=10.64.9.0/24"
	f.give("set a " + settings)
	old, spare := f.get("a"), f.get("spare")
	old.Prefixes = []netip.Prefix{netip.MustParsePrefix("10.64.9.0/24")}
	f.pass(time.Minute)
	old.dead = true
	f.pass(time.Minute)
	p, err := f.mesh.ProposeOrder(api.Replace, api.Order{Node: "a", Spare: "spare"}, f.now)
	if err != nil || p.Outcome.Advice != "" {
		t.Fatalf("got %+v, %v", p, err)
	}
	f.mesh.Conclude(p, f.commit(p.Records) == nil, f.now)
	f.restart()
	f.want(api.RolloutDone, map[string]string{old.Name: settings, spare.Name: settings})
}

func TestBadSettingsReachNoRouter(t *testing.T) {
	f := newFleet(t, "g-a g-old g-own")
	f.get("old").Abilities, f.get("own").Remote.Refused, f.get("g").Prefixes = 0, true, []netip.Prefix{netip.MustParsePrefix("10.64.1.0/24")}
	f.pass(time.Second)
	for line, want := range map[string]string{
		"set nobody log-level=warn":     "no node has the name",
		"set a colour=red":              "has no flag",
		"set a hook=/bin/true":          "names a program",
		"unset --all state-dir":         "names a folder",
		"set a log-level":               "give a value",
		"unset a log-level=warn":        "no value",
		"set --all log-level=loud":      "use debug",
		"set --all lan=lo":              "no clients",
		"set --all lan=x guest-lan=x":   "two uses",
		"set --all prefix=10.64.9.0/24": "set it for one",
		"set a prefix=10.64.0.0/20":     "overlaps a network of g",
		"set a bridge=br0":              "for bridge mode",
		"set a uplink-capacity=5":       "lacks the uplink",
		"set a interface-cost=mseh0=5":  "lacks the uplink or mesh interface",
		"set a uplink=mesh0":            "two uses",
		"set old log-level=warn":        "too old",
		"set own log-level=warn":        "--no-remote-settings",
		"set a controller=" + strings.Repeat("x", wire.MaxSettings) + ":1": "at most",
	} {
		if _, err := f.propose(line, f.commit); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: got %v; want %q", line, err, want)
		}
	}
	if _, err := f.propose("set --all log-level=warn", func(store.State) error { return errors.New("the disk is full") }); err == nil {
		t.Error("an order stands that was not stored")
	}
	f.want(api.RolloutDone, nil)
	f.wantTried("")
}
