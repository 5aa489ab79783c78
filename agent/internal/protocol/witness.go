package protocol

import (
	"cmp"
	"slices"
)

// When mostWitnesses are silent too, the channel is suspect, and the router only listens.
const mostWitnesses = 3

func (n *Node) findWitnesses() {
	for _, l := range n.table.Links {
		if since, doubted := l.InDoubt(); doubted {
			n.findWitness(l, since)
		}
	}
}

// findWitness asks the neighbour that would replace a link in doubt. Its answer shows
// that the channel works, and that the repair will. If it does not answer, the next is asked.
func (n *Node) findWitness(doubted *link, since Instant) {
	order := func(a, b *link) int { return cmp.Compare(b.HeardAt(), a.HeardAt()) }
	fits := func(*link) bool { return true }
	for _, t := range slices.Backward(n.routing()) {
		if t.Parent() == doubted && slices.ContainsFunc(n.table.Links, func(l *link) bool { return l != doubted && t.MightServe(l) && l.Up() }) {
			order, fits = t.Prefer, t.MightServe
			break
		}
	}
	var (
		best   *link
		silent int
	)
	for _, l := range n.table.Links {
		switch {
		case l == doubted || !l.Up() || l.Overdue():
		case l.Silent():
			silent++
		case fits(l) && (best == nil || order(l, best) < 0):
			best = l
		}
	}
	if best != nil && silent < mostWitnesses && max(best.HeardAt(), best.ServedAt()) <= since {
		best.SoundOut()
	}
}
