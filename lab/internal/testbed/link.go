//go:build linux

package testbed

import (
	"errors"
	"math"
	"slices"
)

// UsableETX is the highest ETX of a link that a mesh is expected to use. There,
// half of all hellos arrive, and 99% of unicast frames.
const UsableETX = 4

// unicastAttempts is how often 802.11 sends a frame that is not acknowledged (dot11ShortRetryLimit).
const unicastAttempts = 7

// Quality is what a link delivers in each direction. The zero value delivers nothing.
type Quality struct {
	// Multicast and Unicast are the chances that a frame arrives. Broadcast is multicast.
	Multicast, Unicast float64
	// MaxPacket is the size of the largest IP packet that passes; zero is any.
	MaxPacket int
}

// Radio is an 802.11 link of that ETX. One attempt arrives with probability
// 1/√ETX. Multicast gets one attempt, and unicast seven.
func Radio(etx float64) Quality {
	once := 1 / math.Sqrt(max(etx, 1))
	return Quality{Multicast: once, Unicast: 1 - math.Pow(1-once, unicastAttempts)}
}

// RawLoss is a link without retries, which loses that share of all frames.
func RawLoss(share float64) Quality {
	return Quality{Multicast: 1 - share, Unicast: 1 - share}
}

// Usable reports whether the link is at least as good as one of [UsableETX].
func (q Quality) Usable() bool {
	least := Radio(UsableETX)
	return q.Multicast >= least.Multicast && q.Unicast >= least.Unicast && q.MaxPacket == 0
}

// Link is the radio path between two routers.
type Link struct {
	A, B *Node

	built, now Quality
}

func connect(a, b *Node, q Quality) {
	link := &Link{A: a, B: b, built: q, now: q}
	a.links, b.links = append(a.links, link), append(b.links, link)
}

// Links returns every radio link once.
func (l *Lab) Links() []*Link {
	var all []*Link
	for _, n := range l.Nodes {
		for _, link := range n.links {
			if link.A == n {
				all = append(all, link)
			}
		}
	}
	return all
}

// LinkTo returns the radio link to another router, or nil.
func (n *Node) LinkTo(other *Node) *Link {
	if i := slices.IndexFunc(n.links, func(k *Link) bool { return k.other(n) == other }); i >= 0 {
		return n.links[i]
	}
	return nil
}

func (k *Link) other(n *Node) *Node {
	if n == k.A {
		return k.B
	}
	return k.A
}

// String names the link by its ends.
func (k *Link) String() string { return k.A.String() + " – " + k.B.String() }

// Quality returns what the link delivers now.
func (k *Link) Quality() Quality { return k.now }

// Set changes what the link delivers. Neither end is told.
func (k *Link) Set(q Quality) error {
	k.now = q
	m := k.A.lab.medium
	return errors.Join(m.tune(k.A), m.tune(k.B))
}

// Cut silences the link.
func (k *Link) Cut() error { return k.Set(Quality{}) }

// Heal gives the link the quality that it was built with.
func (k *Link) Heal() error { return k.Set(k.built) }

// Neighbours returns the routers to which the node was built with a radio link.
func (n *Node) Neighbours() []*Node {
	var all []*Node
	for _, link := range n.links {
		all = append(all, link.other(n))
	}
	return all
}
