package driver

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	htbHandle = 1 << 16
	rootClass = htbHandle | 1
)

// slot numbers a share's classes and qdiscs, from 1.
type slot uint32

func (s slot) whole() uint32 { return htbHandle | uint32(s)<<2 }
func (s slot) small() uint32 { return s.whole() + 1 }
func (s slot) large() uint32 { return s.whole() + 2 }

func (s slot) pfifo() uint32   { return uint32(s) << 18 }
func (s slot) tbf() uint32     { return s.pfifo() + 1<<16 }
func (s slot) fqCodel() uint32 { return s.pfifo() + 2<<16 }

// shareQueues is what one direction's IFB holds.
type shareQueues struct {
	index int
	// failure stands until an audit.
	failure error
	// root is zero until there is an HTB.
	root   htbClass
	shares map[netip.Prefix]queuedShare
	sorter sorter
	// noFQCodel means that the kernel has refused one.
	noFQCodel bool
}

type queuedShare struct {
	slot     slot
	settings shareSettings
}

// applyQueues leaves the IFB up and ready. After a failure it keeps it, since to make it anew for each try would wake all who watch interfaces.
func (d *Driver) applyQueues(way direction, flow Flow, links linkList, audit bool) error {
	q, ifb := &d.shaper.queues[way], links.named(way.ifbName())
	if q.failure != nil && !audit {
		return q.failure
	}
	var err error
	if ifb == nil || !ifb.holdsShares() {
		ifb, err = d.createIFB(way.ifbName())
	}
	if err != nil {
		*q = shareQueues{}
	} else {
		if ifb.index != q.index || q.failure != nil || audit && !d.queuesIntact(q) {
			*q = shareQueues{index: ifb.index, shares: map[netip.Prefix]queuedShare{}}
		}
		err = d.setShares(q, way, flow, queueRoom{largestFrame(flow, links), memoryForQueues()})
	}
	if err == nil && !ifb.isUp() {
		err = d.changeLink(linkRequest{name: ifb.name, up: true})
	}
	if err != nil {
		q.failure = fmt.Errorf("make the queues of %s: %w", way.ifbName(), err)
	}
	return q.failure
}

func (d *Driver) createIFB(name string) (*link, error) {
	err := d.changeLink(linkRequest{name: name, flags: exclusively},
		number(unix.IFLA_GROUP, linkGroup), nested(unix.IFLA_LINKINFO, text(unix.IFLA_INFO_KIND, "ifb")))
	if errors.Is(err, unix.EOPNOTSUPP) {
		return nil, &missingModule{"ifb", "kmod-ifb", err}
	} else if err != nil {
		return nil, err
	}
	// With no address it has no routes, and sends nothing of its own.
	_ = Sysctl{Path: "net/ipv6/conf/" + name + "/addr_gen_mode", Value: "1"}.write()
	_ = Sysctl{Path: "net/ipv6/conf/" + name + "/disable_ipv6", Value: "1"}.write()
	if ifb := d.linkNamed(name); ifb != nil {
		return ifb, nil
	}
	return nil, unix.ENODEV
}

// largestFrame errs on the large side, as tbf drops what is larger. A bridge takes in whatever its ports do.
func largestFrame(flow Flow, links linkList) int {
	mtu, tapped := 1500, slices.Concat(flow.Leaving, flow.Arriving)
	for _, l := range links {
		if slices.Contains(tapped, l.index) || slices.Contains(tapped, l.master) {
			mtu = max(mtu, l.mtu)
		}
	}
	return min(mtu, 1<<16) + 100
}

// memoryForQueues is a sixteenth of the machine's.
func memoryForQueues() uint64 {
	var machine unix.Sysinfo_t
	_ = unix.Sysinfo(&machine)                                  // then each queue has its least size
	return uint64(machine.Totalram) * uint64(machine.Unit) / 16 //nolint:unconvert // it is narrower on 32-bit machines
}

// setShares makes new shares before it sorts packets into them, and deletes old ones after.
func (d *Driver) setShares(q *shareQueues, way direction, flow Flow, room queueRoom) error {
	if q.root == (htbClass{}) {
		if err := d.createHTB(q.index); err != nil {
			return err
		}
	}
	if err := d.setClass(q.index, rootClass, htbHandle, q.root, flow.rootClass()); err != nil {
		return err
	}
	q.root = flow.rootClass()

	taken := make([]bool, 2*mostShares+1)
	for _, share := range q.shares {
		taken[share.slot] = true
	}
	shares, owners, free := make(map[netip.Prefix]queuedShare, len(flow.Shares)), make(map[netip.Prefix]slot, len(q.sorter.owners)), slot(1)
	for i, settings := range flow.settings(room) {
		prefixes := flow.Shares[i].Prefixes
		share, repeated := shares[prefixes[0]]
		if !repeated {
			if share = q.shares[prefixes[0]]; share.slot == 0 {
				for taken[free] {
					free++
				}
				share.slot, taken[free] = free, true
			}
			if err := d.setShare(q, share, settings); err != nil {
				return err
			}
			shares[prefixes[0]] = queuedShare{share.slot, settings}
		}
		for _, p := range prefixes {
			p = p.Masked()
			owners[p] = cmp.Or(owners[p], share.slot)
		}
	}
	if err := d.setSorter(&q.sorter, q.index, way, owners); err != nil {
		return err
	}
	for id, old := range q.shares {
		if _, stays := shares[id]; stays {
			continue
		}
		for _, class := range []uint32{old.slot.small(), old.slot.large(), old.slot.whole()} {
			if err := d.tc(unix.RTM_DELTCLASS, 0, tcObject{link: q.index, handle: class}); err != nil {
				return err
			}
		}
	}
	q.shares = shares
	return nil
}

// createHTB replaces whatever the IFB has. A packet in no class goes straight through.
func (d *Driver) createHTB(index int) error {
	const version, ratePerQuantum, directPackets = 3, 10, 1000
	_ = d.tc(unix.RTM_DELQDISC, 0, tcObject{link: index, parent: parentRoot}) // there may be none
	return needingTC("sch_htb", d.tc(unix.RTM_NEWQDISC, exclusively, tcObject{link: index, handle: htbHandle, parent: parentRoot, kind: "htb"},
		options(octets(nl.TCA_HTB_INIT, words(version, ratePerQuantum, 0, 0, 0)...), number(nl.TCA_HTB_DIRECT_QLEN, directPackets))))
}

func (d *Driver) setShare(q *shareQueues, was queuedShare, want shareSettings) error {
	s, had := was.slot, was.settings
	err := cmp.Or(
		d.setClass(q.index, s.whole(), rootClass, had.whole, want.whole),
		d.setClass(q.index, s.small(), s.whole(), had.small, want.small),
		d.setClass(q.index, s.large(), s.whole(), had.large, want.large))
	if err != nil || had.queues == want.queues {
		return err
	}
	return d.setLeaves(q, s, want.queues, had.queues == leafQueues{})
}

// rateSpec is a struct tc_ratespec. A rate that does not fit needs an attribute besides.
func rateSpec(r Rate) []byte {
	const ethernet = 1 // any other link layer would need a table
	return append([]byte{1: ethernet, 7: 0}, words(uint32(min(r/8, math.MaxUint32)))...)
}

func wideRate(kind int, r Rate) *nl.RtAttr {
	return octets(kind, binary.NativeEndian.AppendUint64(nil, uint64(r/8))...)
}

// setClass changes a class in place, which keeps its packets and its tokens.
func (d *Driver) setClass(index int, class, parent uint32, had, want htbClass) error {
	if had == want {
		return nil
	}
	const tick = 64 * time.Nanosecond
	parameters := slices.Concat(rateSpec(want.rate), rateSpec(want.ceiling),
		words(uint32(burst(want.rate)/tick), uint32(burst(want.ceiling)/tick), uint32(want.quantum), 0, 0))
	return d.tc(unix.RTM_NEWTCLASS, unix.NLM_F_CREATE, tcObject{link: index, handle: class, parent: parent},
		options(octets(nl.TCA_HTB_PARMS, parameters...), wideRate(nl.TCA_HTB_RATE64, want.rate), wideRate(nl.TCA_HTB_CEIL64, want.ceiling)))
}

// setLeaves puts large packets through a tbf, which only cuts up GSO packets: at its rate none takes any time.
// It has a FIFO of its own, for which an fq_codel stands in if the kernel has that.
func (d *Driver) setLeaves(q *shareQueues, s slot, want leafQueues, isNew bool) error {
	set := func(kind string, handle, parent uint32, settings *nl.RtAttr) error {
		flags := 0
		if isNew {
			flags = exclusively
		}
		return d.tc(unix.RTM_NEWQDISC, flags, tcObject{link: q.index, handle: handle, parent: parent, kind: kind}, settings)
	}
	if err := set("pfifo", s.pfifo(), s.small(), number(nl.TCA_OPTIONS, want.smallPackets)); err != nil {
		return err
	}
	const instant Rate = 1 << 55
	parameters := slices.Concat(rateSpec(instant), make([]byte, nl.SizeofTcRateSpec), words(uint32(want.fifoBytes), 0, 0))
	err := set("tbf", s.tbf(), s.large(),
		options(octets(nl.TCA_TBF_PARMS, parameters...), wideRate(nl.TCA_TBF_RATE64, instant), number(nl.TCA_TBF_BURST, want.largest)))
	if err != nil || q.noFQCodel {
		return needingTC("sch_tbf", err)
	}
	interval := max(95*time.Millisecond+want.target, 2*want.target)
	settings := options(number(nl.TCA_FQ_CODEL_TARGET, int(want.target.Microseconds())), number(nl.TCA_FQ_CODEL_INTERVAL, int(interval.Microseconds())),
		number(nl.TCA_FQ_CODEL_MEMORY_LIMIT, want.memory))
	if isNew {
		settings.AddChild(number(nl.TCA_FQ_CODEL_FLOWS, 128))
	}
	if err = set("fq_codel", s.fqCodel(), s.tbf()|1, settings); isNew && errors.Is(err, unix.ENOENT) {
		q.noFQCodel, err = true, nil
	}
	return err
}

// tcFacts is what an audit compares, by the request that lists an object and its handle.
type tcFacts map[[2]uint32]string

// queuesIntact reports whether the IFB has just the classes, rates, kinds of qdisc and filters that it was given.
func (d *Driver) queuesIntact(q *shareQueues) bool {
	want := tcFacts{{listQdiscs, htbHandle}: "htb"}
	class := func(handle uint32, c htbClass) {
		want[[2]uint32{listClasses, handle}] = string(rateSpec(c.rate)) + string(rateSpec(c.ceiling))
	}
	class(rootClass, q.root)
	for _, share := range q.shares {
		s := share.slot
		class(s.whole(), share.settings.whole)
		class(s.small(), share.settings.small)
		class(s.large(), share.settings.large)
		want[[2]uint32{listQdiscs, s.pfifo()}], want[[2]uint32{listQdiscs, s.tbf()}] = "pfifo", "tbf"
		if !q.noFQCodel {
			want[[2]uint32{listQdiscs, s.fqCodel()}] = "fq_codel"
		}
	}
	q.sorter.eachNode(func(n sorterNode) {
		want[[2]uint32{listFilters, n.handle}] = string(n.selector) + string(words(n.class, n.table))
	})

	found, intact := 0, true
	for _, what := range []uint32{listQdiscs, listClasses, listFilters} {
		err := d.listTC(int(what), tcObject{link: q.index}, func(o tcObject, options []byte) {
			if fact := factOf(what, o, options); o.link == q.index && fact != "" {
				found, intact = found+1, intact && want[[2]uint32{what, o.handle}] == fact
			}
		})
		intact = intact && err == nil
	}
	return intact && found == len(want)
}

// factOf is empty for what the kernel makes by itself.
func factOf(what uint32, o tcObject, options []byte) string {
	switch {
	case what == listQdiscs && o.handle != 0 && o.parent != parentClsact:
		return o.kind
	case what == listClasses && o.kind == "htb":
		parameters := attribute(options, 0, nl.TCA_HTB_PARMS)
		return string(parameters[:min(len(parameters), 2*nl.SizeofTcRateSpec)])
	case what == listFilters && o.kind != "u32":
		return o.kind
	case what == listFilters:
		if selects := attribute(options, 0, nl.TCA_U32_SEL); selects != nil {
			return string(selects) + string(words(numberOf(attribute(options, 0, nl.TCA_U32_CLASSID)), numberOf(attribute(options, 0, nl.TCA_U32_LINK))))
		}
	}
	return ""
}
