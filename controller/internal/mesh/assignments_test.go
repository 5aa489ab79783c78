package mesh_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/mesh"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

// estate plays routers from one image, each with its own way to the controller, against a mesh that makes no plans.
type estate struct {
	*testing.T
	settings configs.Settings
	token    wire.Token
	now      time.Time
	mesh     *mesh.Mesh
	disk     store.State
	// stalled means that the store takes nothing.
	stalled bool
	boxes   []*box
}

// box keeps what it is given, as an agent does.
type box struct {
	key            wire.PublicKey
	name           string
	lans           []wire.LAN
	typed          []netip.Prefix
	location       *wire.Location
	gateway, old   bool
	portal         bool
	flash          wire.Assigned
	manifest       wire.Manifest
	off, connected bool
}

func newEstate(t *testing.T, ranges ...string) *estate {
	e := &estate{T: t, settings: configs.Default(), token: wire.Token{Mode: wire.ModeRoute}, now: time.Unix(1e9, 0)}
	for _, span := range ranges {
		e.token.Ranges = append(e.token.Ranges, netip.MustParsePrefix(span))
	}
	e.restore(store.State{})
	return e
}

// restore starts a controller on a store that has passed through the encoding that the file and etcd share.
func (e *estate) restore(state store.State) {
	var stream bytes.Buffer
	state.Meta.Series = 1
	err := store.Encode(&stream, []store.State{state})
	writes, decodeErr := store.Decode(&stream)
	if err != nil || decodeErr != nil {
		e.Fatal(err, decodeErr)
	}
	e.disk = writes[0]
	e.mesh = mesh.New(e.settings, rekey.NewAuthority(e.token, wire.PrivateKey{}, e.disk.Meta.Manifest), store.Sum(writes), e.now)
	for _, b := range e.boxes {
		b.connected = false
	}
}

func (e *estate) flash(count int) []*box {
	for range count {
		e.boxes = append(e.boxes, &box{key: sha256.Sum256(fmt.Append(nil, e.Name(), len(e.boxes))), name: "OpenWrt", lans: []wire.LAN{{Interface: "lan"}}})
	}
	return e.boxes[len(e.boxes)-count:]
}

func (b *box) id() string { return b.key.ID().String() }

func (b *box) called() string { return b.flash.Assignment.Naming.Of(b.name) }

func (b *box) networks() (all []netip.Prefix) {
	for _, lan := range wire.FitLANs(b.flash.Assignment.LANs, b.lans) {
		for _, n := range lan.Networks {
			all = append(all, n.Prefix)
		}
	}
	return all
}

func (b *box) report() *wire.Report {
	r := &wire.Report{Name: b.name, Boot: 1, Portal: b.portal, Location: b.location, Prefixes: slices.Concat(b.typed, b.networks())}
	if b.gateway {
		r.Uplink, r.Exposed, r.Fenced = &wire.Uplink{Up: true}, !b.old, uint32(len(b.flash.Guests))
	}
	if !b.old {
		r.Name, r.OwnName, r.Abilities, r.Assignment = b.called(), b.name, wire.AllAbilities(), b.flash.Assignment
		r.Assignment.LANs = wire.FitLANs(r.Assignment.LANs, b.lans)
	}
	return r
}

func (e *estate) write(changes store.State) { e.disk = store.Sum([]store.State{e.disk, changes}) }

func (e *estate) step() {
	e.now = e.now.Add(4 * time.Second)
	for _, b := range e.boxes {
		switch {
		case b.off:
			e.mesh.Disconnect(b.key.ID(), e.now)
			b.connected = false
		case b.connected:
			e.mesh.Receive(b.key.ID(), b.report(), e.now)
		default:
			e.mesh.Recall(b.manifest, e.now)
			b.connected = e.mesh.Connect(b.key, b.report(), e.now) == nil
		}
	}
	e.mesh.Advance(e.now)
	if changes := e.mesh.TakeUnsaved(); e.stalled {
		e.mesh.Saved(changes, false)
	} else {
		e.write(changes)
		e.mesh.Saved(changes, true)
	}
	for _, d := range e.mesh.Outbox(e.now) {
		b := e.boxes[slices.IndexFunc(e.boxes, func(b *box) bool { return b.key.ID() == d.To })]
		switch m := d.Message; {
		case b.off || m.Refusal != "":
			b.connected = false
		default:
			if m.Assignment != nil {
				b.flash.Assignment = *m.Assignment
			}
			if m.Guests != nil {
				b.flash.Guests = *m.Guests
			}
			if m.Grant != nil {
				b.manifest = m.Grant.Manifest
			}
		}
	}
}

func (e *estate) settle() {
	for range 5 {
		e.step()
	}
}

func (e *estate) try(action api.Action, order api.Order) (api.Outcome, error) {
	p, err := e.mesh.ProposeOrder(action, order, e.now)
	if err != nil {
		return api.Outcome{}, err
	}
	e.write(p.Records)
	e.mesh.Conclude(p, true, e.now)
	return p.Outcome, nil
}

func (e *estate) do(action api.Action, order api.Order) api.Outcome {
	e.Helper()
	outcome, err := e.try(action, order)
	if err != nil {
		e.Fatal(err)
	}
	e.settle()
	return outcome
}

func (e *estate) node(b *box) api.Node {
	n, _ := e.mesh.Snapshot().Status().Node(b.id())
	return n
}

func (e *estate) problems() string { return fmt.Sprint(e.mesh.Snapshot().Status().Problems) }

// wantUnique looks at the routers that are on.
func (e *estate) wantUnique() {
	e.Helper()
	on := slices.DeleteFunc(slices.Clone(e.boxes), func(b *box) bool { return b.off })
	for i, a := range on {
		for _, b := range on[:i] {
			clash := func(x, y *box) bool {
				return slices.ContainsFunc(x.networks(), func(p netip.Prefix) bool {
					return slices.ContainsFunc(slices.Concat(y.networks(), y.typed), p.Overlaps)
				})
			}
			if clash(a, b) || clash(b, a) || a.called() == b.called() {
				e.Fatalf("%s has %v %v, and %s has %v %v", a.called(), a.networks(), a.typed, b.called(), b.networks(), b.typed)
			}
		}
	}
}

func (e *estate) wantNetworks(b *box, want ...netip.Prefix) {
	e.Helper()
	if !slices.Equal(b.networks(), want) {
		e.Errorf("%s has %v, want %v", b.called(), b.networks(), want)
	}
}

func TestEachLANGetsOneNetworkOfIPv4AndOneOfEachIPv6Range(t *testing.T) {
	e := newEstate(t, "10.64.0.0/22", "10.65.0.0/16", "fd64::/48", "2001:db8::/56", "2001:db8:1::/80")
	boxes := e.flash(30)
	boxes[0].gateway = true
	boxes[1].lans = []wire.LAN{{Interface: "lan"}, {Interface: "guest", Guest: true}}
	e.settle()
	e.wantUnique()
	for _, b := range boxes {
		if len(b.networks()) != 3*len(b.lans) || !slices.Equal(e.node(b).Prefixes, b.networks()) || e.node(b).Name != b.called() {
			t.Errorf("%s has %v, and the status has %+v", b.called(), b.networks(), e.node(b))
		}
	}
	if guests := slices.SortedFunc(slices.Values(boxes[1].networks()[3:]), netip.Prefix.Compare); !slices.Equal(boxes[0].flash.Guests, guests) || boxes[2].flash.Guests != nil {
		t.Errorf("the gateway fences %v, and a relay %v; want %v, and none", boxes[0].flash.Guests, boxes[2].flash.Guests, guests)
	}
	if problems := e.problems(); strings.Contains(problems, "name") || strings.Contains(problems, "full") {
		t.Error(problems)
	}

	staff := boxes[1].networks()[:3]
	boxes[1].lans = []wire.LAN{{Interface: "br-lan"}}
	e.settle()
	if e.wantNetworks(boxes[1], staff...); len(boxes[0].flash.Guests) > 0 {
		t.Errorf("the gateway still fences %v", boxes[0].flash.Guests)
	}
}

func TestANetworkIsStoredBeforeItIsSent(t *testing.T) {
	e := newEstate(t, "10.64.0.0/16")
	b := e.flash(1)[0]
	e.stalled = true
	e.settle()
	e.wantNetworks(b)
	e.stalled = false
	e.step()
	had := b.networks()

	b.flash = wire.Assigned{}
	e.restore(e.disk)
	if e.settle(); len(had) != 1 || b.flash.Assignment.Revised != e.disk.Nodes[0].Assignment.Revised {
		t.Errorf("it had %v, and after its flash was lost, %+v", had, b.flash)
	}
	e.wantNetworks(b, had...)
}

func TestAFullRangeNamesItsRemedy(t *testing.T) {
	e := newEstate(t, "10.64.0.0/23")
	first := e.flash(2)
	e.settle()
	late := e.flash(1)[0]
	first[0].off = true
	e.settle()
	if problems := e.problems(); !strings.Contains(problems, "10.64.0.0/23] is full") || !strings.Contains(problems, "--add-range 10.65.0.0/16") || !strings.Contains(problems, late.called()) {
		t.Error(problems)
	}
	e.do(api.Forget, api.Order{Node: first[0].id()})
	e.wantNetworks(late, first[0].networks()...)

	// The router that was forgotten has the older claim, but gave it up. Even an empty store learns that.
	kept := late.networks()
	e.restore(store.State{})
	e.settle()
	first[0].off = false
	e.settle()
	e.wantNetworks(late, kept...)
	e.wantNetworks(first[0])
}

func TestANetworkThatIsNotWantedIsKeptUntilAnotherNeedsIt(t *testing.T) {
	e := newEstate(t, "10.64.0.0/24")
	old := e.flash(1)[0]
	e.settle()
	had, spare := old.networks(), e.flash(1)[0]
	old.off, spare.lans = true, nil
	e.settle()
	if outcome := e.do(api.Replace, api.Order{Node: old.id(), Spare: spare.id()}); !strings.Contains(outcome.Advice, "--lan") || !spare.flash.Assignment.Holds(had[0]) {
		t.Errorf("%+v, and the spare keeps %+v", outcome, spare.flash)
	}
	spare.lans = old.lans
	e.wantNetworks(spare, had...)
	spare.lans = nil
	newcomer := e.flash(1)[0]
	e.settle()
	if e.wantNetworks(newcomer, had...); spare.flash.Assignment.Holds(had[0]) {
		t.Error("the spare keeps it too")
	}
}

func TestTheNewcomerMovesWhenALostStoreGaveItAnothersNetwork(t *testing.T) {
	for name, slow := range map[string]time.Duration{"the clock is right": 0, "the clock is slow": 1000 * time.Hour} {
		t.Run(name, func(t *testing.T) {
			e := newEstate(t, "10.64.0.0/23")
			boxes := e.flash(2)
			e.settle()
			slices.SortFunc(boxes, func(a, b *box) int {
				return int(a.flash.Assignment.LANs[0].Networks[0].Since - b.flash.Assignment.LANs[0].Networks[0].Since)
			})
			away := boxes[0]
			had := away.networks()
			away.off, e.now = true, e.now.Add(-slow)
			e.restore(store.State{})
			newcomer := e.flash(1)[0]
			e.settle()
			e.wantNetworks(newcomer, had...)
			away.off = false
			e.settle()
			e.wantNetworks(away, had...)
			e.wantNetworks(newcomer)
		})
	}
}

func TestNobodyMovesForARouterThatIsAboutToReport(t *testing.T) {
	e := newEstate(t, "10.64.0.0/24")
	slow := e.flash(1)[0]
	slow.portal = true // so a store that has it online is believed for a while
	e.settle()
	had, backup := slow.networks(), e.disk
	slow.lans = nil
	heir := e.flash(1)[0]
	e.settle()
	since := heir.flash.Assignment.Revised
	e.restore(backup)
	slow.off = true
	e.step()
	slow.off = false
	e.settle()
	if e.wantNetworks(heir, had...); heir.flash.Assignment.Revised != since {
		t.Error("it lost its network for a while")
	}
}

func TestTypedPrefixesWin(t *testing.T) {
	e := newEstate(t, "10.64.0.0/16")
	b, typist := e.flash(1)[0], e.flash(1)[0]
	typist.lans, typist.old, typist.name = nil, true, "typist"
	e.settle()
	for _, bits := range []int{24, 32, 20} {
		typist.typed = []netip.Prefix{netip.PrefixFrom(b.networks()[0].Addr(), bits).Masked()}
		e.settle()
		if e.wantUnique(); len(b.networks()) != 1 {
			t.Fatalf("beside %v, it has %v", typist.typed, b.networks())
		}
	}
	had := b.networks()
	typist.typed = e.token.Ranges
	e.settle()
	if e.wantNetworks(b, had...); !strings.Contains(e.problems(), "overlap") {
		t.Errorf("a prefix that leaves no room is no problem: %s", e.problems())
	}
}

func TestARouterThatAwaitsApprovalTakesNothing(t *testing.T) {
	e := newEstate(t, "10.64.0.0/16")
	b := e.flash(1)[0]
	e.settle()
	had := b.networks()
	e.settings.Enrol = configs.EnrolApprove
	e.mesh.Reconfigure(e.settings, e.now)
	strangers := e.flash(2)
	strangers[0].typed = had
	strangers[1].flash.Assignment = wire.Assignment{Revised: 1, Naming: wire.Naming{Name: "OpenWrt", At: 1}, LANs: []wire.LAN{{Interface: "lan", Networks: []wire.Network{{Prefix: had[0]}}}}}
	e.settle()
	e.wantNetworks(b, had...)
	e.wantNetworks(strangers[0])
	if e.wantNetworks(strangers[1]); b.called() != "OpenWrt" {
		t.Errorf("it is now called %s", b.called())
	}
}

func TestNames(t *testing.T) {
	e := newEstate(t)
	e.token.Mode = wire.ModeBridge
	e.restore(store.State{})
	add := func() *box {
		b := e.flash(1)[0]
		b.lans = nil
		e.settle()
		return b
	}
	first, second := add(), add()
	if first.called() != "OpenWrt" || second.called() != "OpenWrt-"+second.id()[:4] || !strings.Contains(e.problems(), "copse node rename") {
		t.Fatalf("they are called %s and %s; problems: %s", first.called(), second.called(), e.problems())
	}
	for _, name := range []string{"OpenWrt", "", "two\nlines", " padded", first.id(), strings.Repeat("x", 65)} {
		if _, err := e.try(api.Rename, api.Order{Node: second.id(), Name: name}); err == nil {
			t.Errorf("the name %q is taken", name)
		}
	}
	first.off = true
	e.settle()
	if e.do(api.Forget, api.Order{Node: "OpenWrt"}); second.called() != "OpenWrt" {
		t.Errorf("the only one left is called %s", second.called())
	}
	third := add()
	if e.do(api.Rename, api.Order{Node: third.id(), Name: "hall"}); strings.Contains(e.problems(), "copse node rename") {
		t.Errorf("the problem outlasts its remedy: %s", e.problems())
	}

	backup := e.disk
	second.off = true
	if e.do(api.Rename, api.Order{Node: "OpenWrt", Name: "library"}); e.node(second).Name != "library" {
		t.Errorf("while it is off, it is called %s", e.node(second).Name)
	}
	second.off = false
	e.settle()
	e.restore(backup)
	if e.settle(); second.called() != "library" || e.node(second).Name != "library" {
		t.Errorf("after a restore it is %s, and %s to the controller", second.called(), e.node(second).Name)
	}

	released := e.flash(1)[0]
	released.lans, released.old, released.name = nil, true, "mast"
	e.settle()
	if e.do(api.Rename, api.Order{Node: "mast", Name: "tower"}); e.node(released).Name != "tower" {
		t.Errorf("a released agent's router is called %s", e.node(released).Name)
	}
}

func TestASpareTakesAllThatTheOldRouterHad(t *testing.T) {
	for _, early := range []bool{false, true} {
		e := newEstate(t, "10.64.0.0/16", "fd64::/48")
		boxes := e.flash(3)
		old, pinned, spare := boxes[0], boxes[1], boxes[2]
		old.name, old.gateway, old.location, spare.off = "hall", true, &wire.Location{Latitude: 52, Longitude: 13}, true
		spare.lans, spare.gateway = []wire.LAN{{Interface: "eth1"}}, true
		e.settings.Nodes, e.settings.Enrol = []configs.Node{{Name: old.id(), NeverBridge: new(true)}}, configs.EnrolApprove
		e.do(api.Approve, api.Order{Node: old.id()})
		e.do(api.Approve, api.Order{Node: pinned.id()})
		e.mesh.Reconfigure(e.settings, e.now)
		e.do(api.Pin, api.Order{Node: pinned.id(), Gateway: "hall"})
		e.do(api.Drain, api.Order{Node: "hall"})
		order, was, backup := api.Order{Node: "hall", Spare: spare.id()}, e.node(old), e.disk
		if _, err := e.try(api.Replace, order); err == nil {
			t.Fatal("a router that is online was replaced")
		}
		old.off, spare.off = true, early
		e.settle()
		if outcome := e.do(api.Replace, order); !strings.Contains(outcome.Advice, "undrain") {
			t.Errorf("%+v", outcome)
		}
		spare.off = false
		e.restore(e.disk)
		e.settle()

		e.wantNetworks(spare, was.Prefixes...)
		is, view := e.node(spare), e.mesh.Snapshot()
		if spare.called() != "hall" || is.Pending || !is.Drained || !is.NeverBridge || *is.Position != *was.Position || !is.FirstSeen.Equal(was.FirstSeen) ||
			e.node(pinned).PinnedTo != is.ID || len(view.Status().Nodes) != 2 || strings.Contains(e.problems(), "no node has") {
			t.Errorf("the spare is %+v, and the router was %+v; problems: %s", is, was, e.problems())
		}
		ids, _ := view.Named("hall")
		if events := fmt.Sprint(view.Events().Find(journal.Filter{Nodes: ids}, 100)); !strings.Contains(events, "hall is drained") {
			t.Errorf("its events are %s", events)
		}

		// The old one returns, to a store that still takes it for the one in service.
		e.restore(backup)
		old.off = false
		e.settle()
		e.do(api.Approve, api.Order{Node: spare.id()})
		e.wantUnique()
		if e.wantNetworks(spare, was.Prefixes...); spare.called() != "hall" {
			t.Errorf("the spare is now called %s", spare.called())
		}
	}
}

func TestAnEntryUnderARoutersOwnNamePassesFromSpareToSpare(t *testing.T) {
	e := newEstate(t, "10.64.0.0/16")
	boxes := e.flash(3)
	boxes[0].name, e.settings.Nodes = "n1", []configs.Node{{Name: "n1", NeverBridge: new(true)}}
	e.restore(store.State{})
	e.settle()
	e.do(api.Rename, api.Order{Node: "n1", Name: "hall"})
	for i, spare := range boxes[1:] {
		boxes[i].off = true
		e.settle()
		e.do(api.Replace, api.Order{Node: "hall", Spare: spare.id()})
		e.restore(e.disk)
		if e.settle(); !e.node(spare).NeverBridge || strings.Contains(e.problems(), "no node has") {
			t.Errorf("spare %d is %+v; problems: %s", i, e.node(spare), e.problems())
		}
	}
}

func TestAStolenRouterStaysRevokedWhenItIsReplaced(t *testing.T) {
	e := newEstate(t, "10.64.0.0/16")
	stolen, spare := e.flash(1)[0], e.flash(1)[0]
	stolen.name, stolen.lans, stolen.old, stolen.typed = "mast", nil, true, []netip.Prefix{netip.MustParsePrefix("10.64.3.0/24"), netip.MustParsePrefix("10.64.4.0/25")}
	e.settle()
	e.do(api.Revoke, api.Order{Node: "mast"})
	outcome := e.do(api.Replace, api.Order{Node: "mast", Spare: spare.id()})
	e.wantNetworks(spare, stolen.typed[0])
	if n := e.node(stolen); !n.Revoked || n.Name == "mast" || e.node(spare).Revoked || spare.called() != "mast" || !strings.Contains(outcome.Advice, "no LAN for 10.64.4.0/25") {
		t.Errorf("the stolen one is %+v, the spare %+v, and the outcome %+v", n, e.node(spare), outcome)
	}
}

// The range is small, so that a store which knows too little often gives out what is taken.
func TestNoTwoRoutersKeepOneNetworkOrName(t *testing.T) {
	for seed := range seeds(30) {
		e, random := newEstate(t, "10.64.0.0/20", "fd64::/60"), rand.New(rand.NewPCG(seed, 0))
		e.flash(4)
		var backup store.State
		// The first router has the oldest claims, and is never touched, so nothing may move it.
		e.boxes[1].off, e.boxes[2].off, e.boxes[3].off = true, true, true
		e.settle()
		elder, had := e.boxes[0], e.boxes[0].networks()
		for range 60 {
			b, other := e.boxes[1+random.IntN(len(e.boxes)-1)], e.boxes[1+random.IntN(len(e.boxes)-1)]
			switch random.IntN(13) {
			case 0, 1:
				e.flash(1)
			case 2, 3:
				b.off = !b.off
			case 4:
				elder.off = !elder.off
			case 5:
				backup = e.disk
			case 6:
				e.restore(backup)
			case 7:
				e.restore(store.State{})
			case 8:
				_, _ = e.try(api.Replace, api.Order{Node: b.id(), Spare: other.id()})
			case 9:
				_, _ = e.try(api.Forget, api.Order{Node: b.id()})
			case 10:
				_, _ = e.try(api.Rename, api.Order{Node: b.id(), Name: fmt.Sprint("name", random.IntN(3))})
			case 12:
				b.lans = []wire.LAN{{Interface: "lan"}, {Interface: "guest", Guest: true}}[:random.IntN(3)]
			case 11:
				if p := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 64, byte(random.IntN(16)), 128}), 25); !p.Overlaps(had[0]) {
					b.typed = []netip.Prefix{p}
				}
			}
			for range random.IntN(3) {
				e.step()
			}
		}
		for _, b := range e.boxes {
			b.off = false
		}
		e.settle()
		e.settle()
		e.wantUnique()
		e.wantNetworks(elder, had...)
	}
}
