package uplink

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/driver"
)

var (
	prefix, address = netip.MustParsePrefix, netip.MustParseAddr

	checked, deadHosts = address("198.18.0.1"), prefix("203.0.113.0/24")
	route4             = driver.HostRoute{Destination: prefix("0.0.0.0/0"), Via: address("192.0.2.1"), InMain: true}
	route6             = driver.HostRoute{Destination: prefix("2000::/3"), Via: address("fe80::1"), InMain: true}
)

// provider is one uplink, and all that lies beyond it.
type provider struct {
	driver.Interface
	delay, farDelay time.Duration
	// loss applies to all packets, farLoss to those that pass its router, and drops says which others are lost.
	loss, farLoss float64
	drops         func(probe) bool
	// A deaf one drops pings. One that forges gives that reply to every SYN.
	deaf bool
	// walled means that the router's firewall stops its own TCP.
	walled bool
	forges reply
	// These rates are what users put on it.
	in, out, packets float64

	line *line
	// bytes counts the probes' and their answers', and syns the probes of TCP.
	bytes, syns int
	seen        []segment
}

// world drives the pure parts as the checker does.
type world struct {
	local     settings.Local
	ranges    []netip.Prefix
	wan       *provider
	providers []*provider
	// users returns the servers that they connect to in a tenth of a second.
	users     func() []netip.AddrPort
	inService bool

	random  *rand.Rand
	now     time.Duration
	coming  []delivery
	usersAt time.Duration
	Verdict
}

type delivery struct {
	at time.Duration
	to *line
	answer
}

func newWorld(seed int, adjust ...func(*world)) *world {
	w := &world{random: rand.New(rand.NewPCG(uint64(seed), 1)), now: time.Millisecond, ranges: []netip.Prefix{prefix("10.64.0.0/16")}}
	w.local.UplinkChecks, w.wan = []netip.Addr{checked}, w.add("wan", 0)
	for _, a := range adjust {
		a(w)
	}
	w.survey()
	return w
}

func settledWorld(seed int, adjust ...func(*world)) *world {
	w := newWorld(seed, adjust...)
	w.until(tree.GradeNone+1, 30*time.Second)
	return w
}

func (w *world) add(name string, metric uint32) *provider {
	p := &provider{delay: 30 * time.Millisecond, line: &line{name: name}, Interface: driver.Interface{
		Index: 3 + len(w.providers), Name: name, Running: true, Addresses: []netip.Prefix{prefix("192.0.2.2/24")}, Routes: []driver.HostRoute{route4},
	}}
	p.Routes[0].Metric, w.providers, w.local.Uplinks = metric, append(w.providers, p), append(w.local.Uplinks, name)
	return p
}

func (w *world) survey() {
	all := []driver.Interface{{Index: 2}}
	for _, span := range w.ranges {
		all[0].Addresses = append(all[0].Addresses, netip.PrefixFrom(span.Addr().Next(), span.Bits()))
	}
	for _, p := range w.providers {
		all = append(all, p.Interface)
	}
	w.local.Prefixes = w.ranges
	for _, p := range w.providers {
		p.line.setHost(&host.View{Settings: routed(w.local, w.ranges), All: all})
	}
}

// browse has users open so many connections a second to live servers, and scan to dead ones.
func (w *world) browse(perSecond int) { w.connect(perSecond, prefix("198.18.1.0/24"), portHTTPS) }
func (w *world) scan(perSecond int)   { w.connect(perSecond, deadHosts, portHTTPS) }

func (w *world) connect(perSecond int, network netip.Prefix, port uint16) {
	others := w.users
	w.users = func() (servers []netip.AddrPort) {
		if others != nil {
			servers = others()
		}
		for range (perSecond + w.random.IntN(10)) / 10 {
			raw := network.Addr().As4()
			raw[3] += byte(w.random.IntN(1 << (32 - network.Bits())))
			servers = append(servers, netip.AddrPortFrom(netip.AddrFrom4(raw), port))
		}
		return servers
	}
}

func (w *world) reply(p *provider, sent probe) reply {
	to, tcp := sent.target.Addr(), sent.target.Port() != 0
	switch {
	case tcp && p.walled && sent.source.IsValid():
	case tcp && p.forges != noReply:
		return p.forges
	case w.random.Float64() < p.loss || to != route4.Via && w.random.Float64() < p.farLoss || p.drops != nil && p.drops(sent):
	case deadHosts.Contains(to) || to == policy.DummyIPv4 || to == decoy6:
	case tcp:
		return accepted
	case !p.deaf:
		return echoed
	}
	return noReply
}

// until runs until the verdict has a grade or the limit passes, and returns how long that took.
func (w *world) until(grade tree.Grade, limit time.Duration) time.Duration {
	return w.run(limit, func() bool { return w.Grade == grade })
}

func (w *world) stays(t *testing.T, name string, grade tree.Grade, span time.Duration) {
	t.Helper()
	if took := w.run(span, func() bool { return w.Grade != grade }); took < span {
		t.Errorf("%s: after %v: %+v", name, took, w.Verdict)
	}
}

func (w *world) run(limit time.Duration, done func() bool) time.Duration {
	var lines []*line
	for _, p := range w.providers {
		lines = append(lines, p.line)
	}
	for began := w.now; ; {
		var wanted []bool
		if w.Verdict, wanted = choose(w.now, lines); done() || w.now-began >= limit {
			return w.now - began
		}
		next := began + limit
		for i, p := range w.providers {
			if wanted := wanted[i] && (w.inService || !w.local.UplinkBackup); p.line.due(w.now, wanted) {
				w.step(p, wanted)
			}
			next = min(next, p.line.dueAt)
		}
		slices.SortStableFunc(w.coming, func(a, b delivery) int { return cmp.Compare(a.at, b.at) })
		if len(w.coming) > 0 {
			next = min(next, w.coming[0].at)
		}
		for w.now = next; len(w.coming) > 0 && w.coming[0].at <= w.now; w.coming = w.coming[1:] {
			w.coming[0].to.receive(w.now, w.coming[0].answer)
		}
		w.use()
	}
}

// use lets the users catch up. They stay with the first line while the router is their gateway.
func (w *world) use() {
	for ; w.users != nil && w.usersAt < w.now; w.usersAt += 100 * time.Millisecond {
		for _, server := range w.users() {
			if !w.Up() || !w.wan.line.watches(w.now) {
				continue
			}
			syn := segment{handshake: handshake{server, uint16(w.random.Uint32())}}
			if w.wan.seen = append(w.wan.seen, syn); len(w.wan.seen) < tapRead {
				w.wan.seen = append(w.wan.seen, segment{syn.handshake, w.reply(w.wan, probe{target: server})})
			}
		}
	}
}

func (w *world) step(p *provider, wanted bool) {
	l := p.line
	span, counters := (w.now - l.load.readAt).Seconds(), l.load.last
	counters.Received, counters.Sent, counters.Packets = counters.Received+uint64(p.in*span), counters.Sent+uint64(p.out*span), counters.Packets+uint32(p.packets*span)
	l.load.read(w.now, counters)
	l.observe(w.now, p.seen)
	p.seen = nil
	for _, sent := range l.round(w.now, wanted) {
		size, back := 36, 36
		if sent.target.Port() != 0 {
			p.syns, size, back = p.syns+1, 44, 44+40 // with the reset
		}
		if r := w.reply(p, sent); r != noReply {
			at := w.now + p.delay
			if sent.target.Addr() != route4.Via {
				at += p.farDelay
			}
			w.coming, size = append(w.coming, delivery{at, l, answer{sent.id, r}}), size+back
		}
		p.bytes += size
	}
}
