package driver

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
)

// Rate is in bit/s, and counts each packet with its Ethernet header, if it has one. Zero is no limit.
type Rate uint64

// Shaping holds routers to their shares. The zero value shapes nothing, and leaves nothing in the kernel.
type Shaping struct {
	// Near is where the far end of a packet must not lie, if it is to be shaped.
	// What is link-local, multicast or not IP is never shaped.
	Near []netip.Prefix
	// Down sorts packets by their destination, and Up by their source.
	Down, Up Flow
}

// Flow is one direction of traffic.
type Flow struct {
	// Leaving and Arriving are the indexes of the interfaces on whose egress, or ingress, packets are taken.
	Leaving, Arriving []int
	// Total is what all shares have between them.
	Total Rate
	// Shares take packets by the longest prefix. A packet in none is not held.
	Shares []Share
}

// Share is one router's part of a [Flow]. Its packets under 512 bytes go first, and may use 128 kbit/s however small the share is.
type Share struct {
	// Prefixes are the router's. The first identifies the share from one call to the next.
	Prefixes []netip.Prefix
	// Weight is its claim on the total. Zero counts as one.
	Weight  float64
	Ceiling Rate
}

// direction tells the two flows apart.
type direction int

const (
	down direction = iota
	up
)

// ifbName is that of the interface which holds the direction's queues.
func (way direction) ifbName() string { return [...]string{"copse-down", "copse-up"}[way] }

func (l *link) holdsShares() bool { return l.marked && l.kind == "ifb" }

func (f Flow) isEmpty() bool { return len(f.Shares) == 0 || len(f.Leaving)+len(f.Arriving) == 0 }

// mostShares leaves room in the kernel's 16-bit handles for all shares to be replaced at once.
const mostShares = 4000

func (s Shaping) check() error {
	invalid := func(p netip.Prefix) bool { return !p.IsValid() }
	if slices.ContainsFunc(s.Near, invalid) {
		return errors.New("a near prefix is not valid")
	}
	for _, shares := range [][]Share{s.Down.Shares, s.Up.Shares} {
		if len(shares) > mostShares {
			return fmt.Errorf("%d shares are too many; the most is %d", len(shares), mostShares)
		}
		for i, share := range shares {
			if len(share.Prefixes) == 0 || slices.ContainsFunc(share.Prefixes, invalid) {
				return fmt.Errorf("share %d needs valid prefixes, and has %v", i, share.Prefixes)
			}
			if !(share.Weight >= 0 && share.Weight < 1e100) {
				return fmt.Errorf("the share of %s cannot weigh %v", share.Prefixes[0], share.Weight)
			}
		}
	}
	return nil
}

// shaper is what the driver knows of the kernel's shaping.
type shaper struct {
	// known means that taps is what the kernel had at the last call.
	known  bool
	taps   taps
	queues [2]shareQueues
}

// ApplyShaping sends what has changed since the last call. An audit also compares with the kernel, mends
// what others undid, and tries again what failed. Whatever fails, packets flow.
//
// The kernel drops what is led to an interface that is down or gone, so call it at each [ChangeOfHost].
func (d *Driver) ApplyShaping(s Shaping, audit bool) error {
	if err := s.check(); err != nil {
		return err
	}
	sh, flows := &d.shaper, [...]Flow{down: s.Down, up: s.Up}
	if !audit && sh.known && s.Down.isEmpty() && s.Up.isEmpty() && sh.queues[down].index+sh.queues[up].index == 0 {
		return nil
	}
	links, err := d.linkList()
	if err != nil {
		return err
	}
	var working []int
	for _, l := range links {
		if l.holdsShares() && l.isUp() {
			working = append(working, l.index)
		}
	}
	if audit = audit || !sh.known; audit {
		if sh.taps, err = d.readTaps(); err != nil {
			sh.known = false
			return err
		}
	}
	failures := []error{d.dropDeadTaps(working)}

	var wanted []tap
	for way := down; way <= up; way++ {
		queues := &sh.queues[way]
		if flows[way].isEmpty() {
			*queues = shareQueues{}
		} else if err := d.applyQueues(way, flows[way], links, audit); err != nil {
			failures = append(failures, err)
		} else {
			wanted = append(wanted, tapsFor(way, flows[way], s.Near, queues.sorter.cover, queues.index)...)
		}
	}
	refused, stuck := d.applyTaps(wanted, links)
	sh.known = stuck == nil
	for _, l := range links {
		if stuck == nil && l.holdsShares() && l.index != sh.queues[down].index && l.index != sh.queues[up].index {
			failures = append(failures, d.deleteLink(l.name))
		}
	}
	return errors.Join(append(failures, refused, stuck)...)
}

// OwnersQdiscs names the kinds of qdisc that somebody else has set on an interface. The kernel's defaults do not count.
func (d *Driver) OwnersQdiscs(index int) (egress, ingress string) {
	_ = d.listTC(listQdiscs, tcObject{link: index}, func(q tcObject, _ []byte) {
		switch {
		case q.link != index:
		case q.parent == parentClsact:
			ingress = q.kind
		case q.handle != 0 && (egress == "" || q.parent == parentRoot): // a default has no handle
			egress = q.kind
		}
	})
	if ingress == "clsact" && d.madeClsact(index) {
		ingress = ""
	}
	return egress, ingress
}
