package controller_test

import (
	"context"
	"crypto/sha256"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// simulated is an agent on a real connection. It has no kernel, and applies a plan by saying so.
type simulated struct {
	key wire.PrivateKey
	id  wire.NodeID

	mu      sync.Mutex // guards the rest
	report  wire.Report
	channel *wire.Channel
	plan    wire.Plan
	// planned is when the last plan arrived.
	planned time.Time
	refusal string
	// dead agents fall silent, and leave their connections open.
	dead bool
}

// fleet is a mesh of simulated agents. The first is the portal, and the backbone's root.
type fleet struct {
	agents []*simulated
	named  map[string]*simulated
	byID   map[wire.NodeID]*simulated
}

func newFleet(g *topology.Graph) *fleet {
	f := &fleet{named: map[string]*simulated{}, byID: map[wire.NodeID]*simulated{}}
	for _, n := range g.Nodes {
		a := &simulated{key: sha256.Sum256([]byte(n.ID)), report: wire.Report{Name: string(n.ID), Boot: 1, Portal: len(f.agents) == 0}}
		a.id = a.key.Public().ID()
		if n.Gateway {
			a.report.Uplink = &wire.Uplink{Up: true}
		}
		f.agents, f.named[a.report.Name], f.byID[a.id] = append(f.agents, a), a, a
		a.report.Backbone.Root = f.agents[0].id
	}
	for _, l := range g.Links {
		a, b := f.named[string(l.Source)], f.named[string(l.Target)]
		a.report.Links = append(a.report.Links, wire.Link{Neighbour: b.id, Interface: "mesh0", Cost: l.Cost})
		b.report.Links = append(b.report.Links, wire.Link{Neighbour: a.id, Interface: "mesh0", Cost: l.Cost})
	}
	return f
}

// upgrade makes the agents report all that present ones do: a prefix, for which shortcuts are planned, and their links' ids and figures.
func (f *fleet) upgrade() *fleet {
	tag := wire.TagInterface("mesh0")
	for i, a := range f.agents {
		r := &a.report
		r.Abilities, r.Version = wire.AllAbilities(), "simulated"
		r.Prefixes = []netip.Prefix{netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i)}), 24)}
		r.Interfaces = []wire.Interface{{Name: "mesh0", MAC: [6]byte{2, 0, 0, 0, byte(i >> 8), byte(i)}, Frequency: 2412}}
		for j := range r.Links {
			l := &r.Links[j]
			l.ID, l.Boot = wire.IdentifyLink(wire.LinkEnd{Node: a.id, Interface: tag}, wire.LinkEnd{Node: l.Neighbour, Interface: tag}), 1
			l.Quality = &wire.Quality{Loss: math.Round(128-128/math.Sqrt(l.Cost)) / 128, RoundTrip: rand.N(5*time.Millisecond) + 1, Signal: -50 - rand.N[int8](30)}
		}
	}
	return f
}

// start keeps the agents connected until the test ends. They dial again after a random part of retry.
func (f *fleet) start(t testing.TB, s *site, retry time.Duration) {
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	for _, a := range f.agents {
		running.Go(func() {
			for ctx := t.Context(); ctx.Err() == nil; {
				a.converse(ctx, s)
				select {
				case <-ctx.Done():
				case <-time.After(retry/2 + rand.N(retry/2)):
				}
			}
		})
	}
}

func (a *simulated) converse(ctx context.Context, s *site) {
	conn, err := (&net.Dialer{KeepAlive: -1}).DialContext(ctx, "tcp", s.addresses.Load().agents)
	if err != nil {
		return
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	channel, err := wire.Initiate(conn, s.token, a.key)
	if err != nil {
		return
	}
	a.change(func() { a.channel = channel })
	ended, end := context.WithCancel(ctx)
	defer end()
	go a.keepAlive(ended)
	for {
		m, err := channel.Receive()
		if err != nil {
			return
		}
		if m.Names != nil && m == (wire.Message{Names: m.Names}) {
			continue
		}
		a.change(func() {
			if a.refusal = m.Refusal; m.Plan != nil {
				a.apply(*m.Plan)
			}
		})
	}
}

func (a *simulated) keepAlive(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wire.KeepaliveInterval - rand.N(wire.KeepaliveInterval/2)):
			a.mu.Lock()
			a.send(wire.Message{})
			a.mu.Unlock()
		}
	}
}

func (a *simulated) apply(plan wire.Plan) {
	r := &a.report
	a.plan, a.planned, r.Role, r.Tried, r.Applied = plan, time.Now(), plan.Role, plan.ID, plan.ID
	r.Backbone = wire.Position{Root: plan.Backbone.Root, Parent: plan.Backbone.Parent, Link: plan.Backbone.Link}
	r.Forest = wire.Position{Root: plan.Forest.Root, Parent: plan.Forest.Parent, Link: plan.Forest.Link}
}

// change edits the agent, and reports.
func (a *simulated) change(edit func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	edit()
	a.send(wire.Message{Report: &a.report})
}

func (a *simulated) send(m wire.Message) {
	if a.channel != nil && !a.dead {
		_ = a.channel.Send(m) // the next connection starts with a report anyway
	}
}

func (a *simulated) drop(neighbour wire.NodeID) {
	a.change(func() {
		a.report.Links = slices.DeleteFunc(a.report.Links, func(l wire.Link) bool { return l.Neighbour == neighbour })
	})
}

func (a *simulated) neighbours() []wire.Link {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.report.Links)
}

func (a *simulated) latest() (plan wire.Plan, at time.Time, refusal string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.plan, a.planned, a.refusal
}
