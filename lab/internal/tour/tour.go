//go:build linux

// Package tour is what `copse lab` shows: a mesh forms, is planned, is broken and recovers.
package tour

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// patience is how long a router with a usable path may stay cut off, or a plan unapplied.
const patience = 60 * time.Second

// Tour narrates one lab.
type Tour struct {
	// Lab is nil until it is built. The caller closes it.
	Lab *testbed.Lab

	screen *screen
	pace   pace
	// repairs undo the faults.
	repairs []func() error
}

// New returns a tour that writes to out.
func New(out io.Writer) *Tour { return &Tour{screen: newScreen(out), pace: wiredPace} }

// Run builds the lab and tours it. It fails if a router that has a usable path stays cut off.
func (t *Tour) Run(ctx context.Context, config testbed.Config) error {
	began := time.Now()
	err := t.run(ctx, config)
	switch {
	case ctx.Err() != nil:
		t.screen.clear()
		return errors.New("interrupted")
	case t.Lab != nil && t.Lab.Crashed() != nil:
		err = t.Lab.Crashed()
	}
	if err != nil {
		t.screen.fail()
		return err
	}
	t.screen.heading(fmt.Sprintf("Every router with a usable path came back. That took %.0f s.", time.Since(began).Seconds()))
	return nil
}

func (t *Tour) run(ctx context.Context, config testbed.Config) error {
	if config.SharedChannel {
		t.pace = radioPace
	}
	t.introduce(config)
	t.screen.heading("Form the mesh, with no controller")
	if err := t.build(config); err != nil {
		return err
	}
	before, err := t.form(ctx)
	if err != nil {
		return err
	}
	t.screen.heading("Plan it")
	if err := t.plan(ctx); err != nil {
		return err
	}
	after, err := t.prove(ctx)
	if err != nil {
		return err
	}
	t.compare(before, after)
	t.screen.heading("Break it, under traffic")
	if t.Lab.Bridged() {
		return t.breakSegment(ctx)
	}
	return t.inflictAll(ctx, t.gatewayFault, t.relayFault, t.linkFault)
}

func (t *Tour) introduce(config testbed.Config) {
	g := config.Graph
	t.screen.line(t.screen.paint(bold, "Copse lab: "+printable.Short(cmp.Or(g.Label, "a mesh"), 80)))
	if config.Mode == wire.ModeBridge {
		t.screen.line(fmt.Sprintf("%s, %s, one Ethernet segment. Real agents, real kernel bridges, real frames.",
			count(len(g.Nodes), "router"), count(len(g.Links), "radio link")))
		return
	}
	gateways := 0
	for _, n := range g.Nodes {
		if n.Gateway {
			gateways++
		}
	}
	t.screen.line(fmt.Sprintf("%s, %s, %s. Real agents, real kernel routes, real packets.",
		count(len(g.Nodes), "router"), count(len(g.Links), "radio link"), count(gateways, "gateway")))
}

func (t *Tour) build(config testbed.Config) (err error) {
	t.screen.begin("Building network namespaces")
	if t.Lab, err = testbed.New(config); err != nil {
		return err
	}
	t.Lab.Controller.Node = middle(t.Lab)
	built, goal := "a test host behind NAT", "a gateway"
	if t.Lab.Bridged() {
		built, goal = fmt.Sprintf("its client; %s's is the test host", t.Lab.Controller.Node), "the test host"
	}
	t.screen.done("Built a namespace for each router, and " + built)
	if stranded := without(t.Lab.Nodes, t.Lab.Served(testbed.Outlook{})); len(stranded) > 0 {
		t.screen.note(fmt.Sprintf("Not counted, for lack of a path of ETX %d or better to %s: %s.", testbed.UsableETX, goal, testbed.Names(stranded)))
	}
	return nil
}

// middle returns a router that is central to the largest part of the mesh.
func middle(l *testbed.Lab) *testbed.Node {
	type merit struct{ outside, isGateway, distance int }
	merits := map[*testbed.Node]merit{}
	for _, n := range l.Nodes {
		hops := testbed.Outlook{}.Hops(n)
		m := merit{outside: len(l.Nodes) - len(hops)}
		if n.Uplink != nil {
			m.isGateway = 1 // the tour will want to kill one
		}
		for _, h := range hops {
			m.distance += h
		}
		merits[n] = m
	}
	return slices.MinFunc(l.Nodes, func(x, y *testbed.Node) int {
		a, b := merits[x], merits[y]
		return cmp.Or(a.outside-b.outside, a.isGateway-b.isGateway, a.distance-b.distance)
	})
}

// snapshot is how the mesh carries traffic at one moment, by its packets and its kernels.
type snapshot struct {
	loads   map[*testbed.Node]int
	bridges int
}

func (t *Tour) form(ctx context.Context) (snapshot, error) {
	t.screen.begin("Starting agents")
	if err := t.Lab.StartAgents(); err != nil {
		return snapshot{}, err
	}
	exits, err := t.reachInternet(ctx)
	if err != nil {
		return snapshot{}, err
	}
	t.screen.done(fmt.Sprintf("Started %s; %d reach the test host", count(len(t.Lab.Nodes), "agent"), len(exits)))
	t.screen.begin("Letting the agents choose their own trees")
	if err := t.reachEachOther(ctx, starTrips(t.Lab)); err != nil {
		return snapshot{}, err
	}
	t.awaitCalm(ctx)
	exits, err = t.reachInternet(ctx)
	t.screen.done("The agents chose their own trees")
	return snapshot{testbed.Loads(exits), t.Lab.Relays()}, err
}

// awaitCalm gives the agents a short while to stop changing parent, so that the plan is compared with their best.
func (t *Tour) awaitCalm(ctx context.Context) {
	const calm, longest = time.Second, 4 * time.Second
	ctx, cancel := context.WithTimeout(ctx, longest)
	defer cancel()
	var last map[*testbed.Node]*testbed.Node
	var changed time.Time
	_ = testbed.Await(ctx, func() error { // a lossy mesh may never be quite still
		now := map[*testbed.Node]*testbed.Node{}
		for _, n := range t.Lab.Nodes {
			now[n] = n.Upstream()
		}
		if !maps.Equal(now, last) {
			last, changed = now, time.Now()
		}
		if time.Since(changed) < calm {
			return errors.New("parents are changing")
		}
		return nil
	})
}

func (t *Tour) plan(ctx context.Context) error {
	l := t.Lab
	t.screen.begin("Starting the controller")
	if err := l.Controller.Start(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	nodes := l.Part(l.Controller.Node)
	err := testbed.Await(ctx, func() error {
		if l.Crashed() != nil {
			cancel()
		}
		status, err := l.Settled(ctx, nodes)
		if status == nil {
			return err
		}
		following, _ := l.Following(status, nodes)
		// Where frames collide, costs never rest, so there is always a search to come, and some router between two plans.
		if most := l.Channel != nil && status.Plan.Number > 0 && 10*len(following) >= 9*len(nodes); err != nil && !most {
			t.screen.progress(fmt.Sprintf("Waiting for the plan: %d of %d routers follow plan %d", len(following), len(nodes), status.Plan.Number))
			return err
		}
		t.screen.done(fmt.Sprintf("Started the controller on %s; plan %d is in %s", l.Controller.Node, status.Plan.Number, count(len(following), "kernel")))
		if rest := without(nodes, following); len(rest) > 0 {
			t.screen.note(fmt.Sprintf("Still on their own choice of parent: %s.", testbed.Names(rest)))
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("the plan was not applied within %v:\n%w", patience, err)
	}
	return nil
}

func (t *Tour) compare(before, after snapshot) {
	rows := []comparison{}
	for _, gateway := range t.Lab.Gateways() {
		rows = append(rows, comparison{"Routers using gateway " + gateway.String(), before.loads[gateway], after.loads[gateway]})
	}
	t.screen.compare(append(rows, comparison{"Relays on the backbone", before.bridges, after.bridges}))
}

// Repair undoes the tour's faults, and waits until all routers are back.
func (t *Tour) Repair(ctx context.Context) error {
	t.screen.begin("Undoing the damage")
	defer t.screen.clear()
	for _, repair := range t.repairs {
		if err := repair(); err != nil {
			return err
		}
	}
	t.repairs = nil
	if _, err := t.reachInternet(ctx); err != nil {
		return err
	}
	t.screen.done("Undid the damage")
	return nil
}

func without(nodes, others []*testbed.Node) []*testbed.Node {
	return slices.DeleteFunc(slices.Clone(nodes), func(n *testbed.Node) bool { return slices.Contains(others, n) })
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
