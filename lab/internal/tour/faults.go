//go:build linux

package tour

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// warmUp lets agents notice the traffic: they watch only busy links closely.
const warmUp = time.Second

// fault is something to break.
type fault struct {
	// title says what was done or, if there is nothing to break, why not.
	title        string
	strike, undo func() error
	// behind are the routers whose traffic it stops, but that have another path; stranded have none.
	behind, stranded []*testbed.Node
}

// worst returns the fault that makes the most routers find another path, preferring one that strands none.
func worst(faults []fault, otherwise string) fault {
	faults = slices.DeleteFunc(faults, func(f fault) bool { return len(f.behind) == 0 })
	if len(faults) == 0 {
		return fault{title: otherwise}
	}
	return slices.MinFunc(faults, func(a, b fault) int {
		if (len(a.stranded) == 0) != (len(b.stranded) == 0) {
			return len(a.stranded) - len(b.stranded)
		}
		return len(b.behind) - len(a.behind)
	})
}

// users maps each router to the others whose traffic to the test host crosses it.
func (t *Tour) users() map[*testbed.Node][]*testbed.Node {
	users := map[*testbed.Node][]*testbed.Node{}
	for _, n := range t.Lab.Served(testbed.Outlook{}) {
		for _, relay := range n.PathOut()[1:] {
			users[relay] = append(users[relay], n)
		}
	}
	return users
}

func (t *Tour) weigh(f fault, outlook testbed.Outlook, affected []*testbed.Node) fault {
	f.stranded = without(t.Lab.Served(testbed.Outlook{}), append(t.Lab.Served(outlook), outlook.WithoutNode))
	f.behind = without(affected, f.stranded)
	return f
}

func (t *Tour) linkFault() fault {
	var faults []fault
	users := t.users()
	for _, n := range t.Lab.Served(testbed.Outlook{}) {
		if link := n.LinkTo(n.Upstream()); link != nil {
			f := fault{title: "Cut the link " + link.String(), strike: link.Cut, undo: link.Heal}
			faults = append(faults, t.weigh(f, testbed.Outlook{WithoutLink: link}, append(users[n], n)))
		}
	}
	return worst(faults, "No link was cut: none that is in use has a path round it.")
}

func (t *Tour) relayFault() fault {
	return worst(t.deaths("relay", false), "No relay was killed: none that is in use has a path round it.")
}

func (t *Tour) gatewayFault() fault {
	return worst(t.deaths("gateway", true), "No gateway was killed: no router could move to another.")
}

func (t *Tour) deaths(kind string, gateways bool) (faults []fault) {
	users := t.users()
	for _, n := range t.Lab.Nodes {
		if len(users[n]) > 0 && (n.Uplink != nil) == gateways && n != t.Lab.Controller.Node {
			f := fault{title: fmt.Sprintf("Killed %s %s", kind, n), strike: n.PowerOff, undo: n.PowerOn}
			faults = append(faults, t.weigh(f, testbed.Outlook{WithoutNode: n}, users[n]))
		}
	}
	return faults
}

// inflictAll lets faults add up, so those with the fewest candidates should come first.
func (t *Tour) inflictAll(ctx context.Context, choices ...func() fault) error {
	for _, choose := range choices {
		if err := t.inflict(ctx, choose); err != nil {
			return err
		}
	}
	return nil
}

func (t *Tour) inflict(ctx context.Context, choose func() fault) error {
	t.screen.begin("Waiting for the mesh to settle")
	t.awaitCalm(ctx)
	f := choose()
	if f.strike == nil {
		t.screen.note(f.title)
		return nil
	}
	t.screen.begin("Sending traffic")
	outage, err := t.measure(ctx, f)
	if err != nil {
		return err
	}
	if _, err := t.reachInternet(ctx); err != nil {
		return err
	}
	if err := t.reachEachOther(ctx, starTrips(t.Lab)); err != nil {
		return err
	}
	t.screen.result(fmt.Sprintf("%s, which carried %s", f.title, count(len(f.behind), "router")), "outage "+brief(outage))
	if len(f.stranded) > 0 {
		t.screen.note(fmt.Sprintf("That left no usable path for %s.", testbed.Names(f.stranded)))
	}
	return nil
}

// measure strikes, and returns the longest that a watched router went without answers.
func (t *Tour) measure(ctx context.Context, f fault) (outage time.Duration, _ error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	flows := map[*testbed.Node]*testbed.Flow{}
	watched := min(t.pace.watched, len(f.behind))
	for i := range watched {
		n := f.behind[i*len(f.behind)/watched]
		flow, err := testbed.StartFlow(testbed.Trip{From: n.Edge(), To: t.Lab.TestHost().Addr}, t.pace.interval, 0)
		if err != nil {
			return 0, err
		}
		defer flow.Close()
		flows[n] = flow
	}
	if err := awaitSteady(ctx, flows, warmUp); err != nil {
		return 0, err
	}
	struck := time.Now()
	t.repairs = append(t.repairs, f.undo)
	if err := f.strike(); err != nil {
		return 0, err
	}
	t.screen.progress(f.title + "; waiting for traffic to return")
	if err := awaitSteady(ctx, flows, 500*time.Millisecond); err != nil {
		return 0, err
	}
	for _, flow := range flows {
		outage = max(outage, flow.Since(struck).Outage)
	}
	return outage, nil
}

func awaitSteady(ctx context.Context, flows map[*testbed.Node]*testbed.Flow, span time.Duration) error {
	since := time.Now()
	return testbed.Await(ctx, func() error {
		for n, flow := range flows {
			if flow.Since(since).Steady < span {
				return cutOff([]*testbed.Node{n}, "the test host")
			}
		}
		return nil
	})
}
