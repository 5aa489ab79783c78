package driver

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A tap is a filter on a real interface that leads the packets of one direction and family to their queues.
type tap struct {
	place tapPlace
	rules []tapRule
}

// tapRule leads what it selects to an IFB. With none, it lets it pass.
type tapRule struct {
	selector string
	ifb      int
}

// tapPlace is an interface and a filter's priority, which bears the mark and says what the tap is for.
// Taps come late, so that an owner's filters see every packet.
type tapPlace struct {
	link     int
	priority uint16
}

const (
	firstTapPriority = 0xffa0
	// A tap is replaced by making its twin, so that no packet slips past its queue meanwhile.
	tapTwin    = 1
	tapIPv6    = 2
	tapUp      = 4
	tapLeaving = 8
	tapBits    = 15

	// markChain is an empty chain of filters, which marks a clsact as Copse's and costs a packet nothing.
	markChain = 7470
)

func (p tapPlace) twin() tapPlace { return tapPlace{p.link, p.priority ^ tapTwin} }

func (p tapPlace) filter() tcObject {
	o := tcObject{link: p.link, parent: parentIngress, priority: p.priority, protocol: unix.ETH_P_IP, kind: "u32"}
	if p.priority&tapLeaving != 0 {
		o.parent = parentEgress
	}
	if p.priority&tapIPv6 != 0 {
		o.protocol = unix.ETH_P_IPV6
	}
	return o
}

func isTap(filter tcObject) bool {
	return filter.priority&^tapBits == firstTapPriority && filter.kind == "u32"
}

var neverShaped = []netip.Prefix{
	netip.MustParsePrefix("169.254.0.0/16"), netip.MustParsePrefix("224.0.0.0/3"), // with the broadcast address
	netip.MustParsePrefix("fe80::/10"), netip.MustParsePrefix("ff00::/8"),
}

// beyondAnyPacket is a key that cannot be read, at which u32 gives up with no verdict. A match would hide the packet from later filters.
var beyondAnyPacket = u32Key{offset: 1 << 24}

// tapsFor takes the packets whose own end lies in the cover, and whose far end is not near.
func tapsFor(way direction, flow Flow, near, cover []netip.Prefix, ifb int) (wanted []tap) {
	exempt := outermost(slices.Concat(near, neverShaped))
	for _, family := range []uint16{0, tapIPv6} {
		var passes, takes []tapRule
		inFamily := func(p netip.Prefix) bool { return p.Addr().Is6() == (family == tapIPv6) }
		pass := func(p netip.Prefix, source bool) {
			if inFamily(p) {
				passes = append(passes, tapRule{selector: string(selector(nil, append(prefixKeys(p, source), beyondAnyPacket)...))})
			}
		}
		for _, p := range exempt {
			pass(p, way == down)
		}
		for _, p := range neverShaped {
			if slices.ContainsFunc(cover, p.Overlaps) {
				pass(p, way == up)
			}
		}
		for _, p := range cover {
			if inFamily(p) {
				takes = append(takes, tapRule{string(selector(nil, prefixKeys(p, way == up)...)), ifb})
			}
		}
		if len(takes) == 0 {
			continue
		}
		rules, priority := append(passes, takes...), firstTapPriority|family|uint16(way)*tapUp
		for _, index := range flow.Arriving {
			wanted = append(wanted, tap{tapPlace{index, priority}, rules})
		}
		for _, index := range flow.Leaving {
			wanted = append(wanted, tap{tapPlace{index, priority | tapLeaving}, rules})
		}
	}
	return wanted
}

// taps is what the real interfaces have.
type taps struct {
	rules map[tapPlace][]tapRule
	// holders has the qdisc that holds the filters of each interface.
	holders map[int]holder
	// refused keeps a tap from being tried again before an audit, as the kernel may look for a module each time.
	refused map[tapPlace]error
}

type holder int

const (
	noHolder holder = iota
	ownClsact
	ownersClsact
	ownersIngress
)

func (d *Driver) readTaps() (taps, error) {
	t := taps{map[tapPlace][]tapRule{}, map[int]holder{}, map[tapPlace]error{}}
	err := d.listTC(listQdiscs, tcObject{}, func(q tcObject, _ []byte) {
		switch q.kind {
		case "clsact":
			t.holders[q.link] = ownersClsact
		case "ingress":
			t.holders[q.link] = ownersIngress
		}
	})
	for index, kind := range t.holders {
		if kind == ownersClsact && d.madeClsact(index) {
			t.holders[index] = ownClsact
		}
		err = cmp.Or(err, d.listFilters(index, kind, func(filter tcObject, options []byte) {
			if !isTap(filter) {
				return
			}
			place := tapPlace{index, filter.priority}
			rules := t.rules[place]
			if selects := attribute(options, 0, nl.TCA_U32_SEL); selects != nil {
				rules = append(rules, tapRule{string(selects), redirectedTo(options)})
			}
			t.rules[place] = rules
		}))
	}
	if err != nil {
		return t, fmt.Errorf("list traffic filters: %w", err)
	}
	return t, nil
}

func (d *Driver) listFilters(index int, kind holder, visit func(filter tcObject, options []byte)) error {
	err := d.listTC(listFilters, tcObject{link: index, parent: parentIngress}, visit)
	if err != nil || kind == ownersIngress {
		return err
	}
	return d.listTC(listFilters, tcObject{link: index, parent: parentEgress}, visit)
}

// redirectedTo is zero for a rule that lets packets pass, and negative if its interface is gone.
func redirectedTo(options []byte) int {
	mirred := attribute(options, 0, nl.TCA_U32_ACT, 1, nl.TCA_ACT_OPTIONS, nl.TCA_MIRRED_PARMS)
	const target = 24 // in a struct tc_mirred, whose size the library has wrong
	if len(mirred) <= target {
		return 0
	}
	return cmp.Or(int(numberOf(mirred[target:])), -1)
}

func (d *Driver) markClsact(action, flags, index int) error {
	return d.tc(action, flags, tcObject{link: index, parent: parentEgress}, number(nl.TCA_CHAIN, markChain))
}

func (d *Driver) madeClsact(index int) bool { return d.markClsact(unix.RTM_GETCHAIN, 0, index) == nil }

func (t taps) anyOwn() bool {
	for _, kind := range t.holders {
		if kind == ownClsact {
			return true
		}
	}
	return len(t.rules) > 0
}

// dropDeadTaps removes those that lead to no working IFB, and so lose packets.
func (d *Driver) dropDeadTaps(working []int) (err error) {
	for place, rules := range d.shaper.taps.rules {
		if slices.ContainsFunc(rules, func(r tapRule) bool { return r.ifb != 0 && !slices.Contains(working, r.ifb) }) {
			err = cmp.Or(err, d.deleteTap(place))
		}
	}
	return err
}

// applyTaps tells the taps that could not be made from those that could not be removed.
func (d *Driver) applyTaps(wanted []tap, links linkList) (refused, stuck error) {
	t := &d.shaper.taps
	kept, used := map[tapPlace]bool{}, map[int]bool{}
	var failed faults
	for _, w := range wanted {
		l := links.indexed(w.place.link)
		if l == nil {
			continue // it has just gone
		}
		place, err := w.place, t.refused[w.place]
		if err == nil {
			place, err = d.setTap(w)
		}
		if err != nil {
			t.refused[w.place] = err
			failed.note(err, "shape on", l)
			continue
		}
		kept[place], used[place.link] = true, true
	}
	for place := range t.rules {
		if !kept[place] {
			stuck = cmp.Or(stuck, d.deleteTap(place))
		}
	}
	for index, kind := range t.holders {
		if kind == ownClsact && !used[index] {
			stuck = cmp.Or(stuck, d.releaseClsact(index))
		}
	}
	return failed.err(), stuck
}

func (l *link) String() string { return l.name }

// setTap returns which of the twin places has the tap.
func (d *Driver) setTap(w tap) (tapPlace, error) {
	t, place := &d.shaper.taps, w.place
	for _, p := range []tapPlace{place, place.twin()} {
		if slices.Equal(t.rules[p], w.rules) {
			return p, nil
		}
	}
	if err := d.needHolder(place); err != nil {
		return place, err
	}
	if _, taken := t.rules[place]; taken {
		place = place.twin()
	}
	if _, taken := t.rules[place]; taken {
		if err := d.deleteTap(place); err != nil {
			return place, err
		}
	}
	for _, rule := range w.rules { // those that let packets pass come first, so half a tap does no harm
		if err := d.addTapRule(place.filter(), rule); err != nil {
			return place, err
		}
		t.rules[place] = append(t.rules[place], rule)
	}
	return place, nil
}

func (d *Driver) addTapRule(filter tcObject, rule tapRule) error {
	module, settings := "cls_u32", options(octets(nl.TCA_U32_SEL, []byte(rule.selector)...), inSoftware())
	if rule.ifb != 0 {
		const stolen, redirectToEgress = 4, 1
		module = "act_mirred"
		settings.AddChild(nested(nl.TCA_U32_ACT, nested(1, text(nl.TCA_ACT_KIND, "mirred"),
			nested(nl.TCA_ACT_OPTIONS, octets(nl.TCA_MIRRED_PARMS, words(0, 0, stolen, 0, 0, redirectToEgress, uint32(rule.ifb))...)))))
	}
	return needingTC(module, d.tc(unix.RTM_NEWTFILTER, exclusively, filter, settings))
}

func (d *Driver) deleteTap(place tapPlace) error {
	// EINVAL says that the qdisc or the last of its filters has gone.
	if err := ignoring(d.tc(unix.RTM_DELTFILTER, 0, place.filter()), unix.ENOENT, unix.ENODEV, unix.EINVAL); err != nil {
		return fmt.Errorf("delete a traffic filter: %w", err)
	}
	delete(d.shaper.taps.rules, place)
	return nil
}

func clsactOf(index int) tcObject {
	return tcObject{link: index, handle: 0xffff0000, parent: parentClsact, kind: "clsact"}
}

// needHolder sees that the interface has a qdisc that can hold the tap.
func (d *Driver) needHolder(place tapPlace) error {
	holders := d.shaper.taps.holders
	if holders[place.link] == noHolder {
		switch err := d.tc(unix.RTM_NEWQDISC, exclusively, clsactOf(place.link)); {
		case err == nil:
			holders[place.link] = ownClsact
			return d.markClsact(unix.RTM_NEWCHAIN, exclusively, place.link)
		case !errors.Is(err, unix.EEXIST):
			return needingTC("sch_ingress", err)
		}
		holders[place.link] = ownersClsact // it came after the last audit
		if _, kind := d.OwnersQdiscs(place.link); kind == "ingress" {
			holders[place.link] = ownersIngress
		}
	}
	if holders[place.link] == ownersIngress && place.priority&tapLeaving != 0 {
		return errors.New("its ingress qdisc is somebody else's and was left alone, so what leaves there is not shaped")
	}
	return nil
}

// releaseClsact deletes one that Copse made, or gives it up to whoever has since put filters there.
func (d *Driver) releaseClsact(index int) (err error) {
	if d.madeClsact(index) {
		inUse := false
		if err = d.listFilters(index, ownClsact, func(tcObject, []byte) { inUse = true }); err == nil && inUse {
			err = d.markClsact(unix.RTM_DELCHAIN, 0, index)
		} else if err == nil {
			err = d.tc(unix.RTM_DELQDISC, 0, clsactOf(index))
		}
	}
	if err = ignoring(err, unix.ENODEV); err != nil {
		return fmt.Errorf("delete a clsact qdisc: %w", err)
	}
	delete(d.shaper.taps.holders, index)
	return nil
}
