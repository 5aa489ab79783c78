package tree

// In bridge mode every relay floods, so a router with no plan chooses its parent for the fewest relays.
const (
	// What relayScore adds for waking a leaf, and takes off for each child and neighbour that a parent has.
	newRelayCost    = 4
	childCredit     = 0.6
	neighbourCredit = 0.15
	crowd           = 16
	// linkWeight keeps a poor link from being worth a relay.
	linkWeight = 4
	// lossNoise is the share of a link's cost from loss that may be chance.
	lossNoise = 0.6
)

// relayScore is a distributed form of the ADD algorithm: join a router that is a
// relay already, and otherwise the one that could serve the most. Children
// drift to the fuller relays, and a relay that loses its last becomes a leaf.
func (t *Tree) relayScore(l *link) float64 {
	a := &l.Announced[t.kind]
	others := int(a.Children)
	if l == t.parent {
		others = max(0, others-1)
	}
	score := linkWeight*l.WaryCost() - childCredit*float64(min(others, crowd)) - neighbourCredit*float64(min(a.Neighbours, crowd))
	if others == 0 && a.Depth > 0 {
		score += newRelayCost
	}
	if a.LastResort {
		score += lastResortCost
	}
	return score
}

// relayMargin is how much better another score must be than the parent's. It
// grows with loss, for every move in bridge mode drops frames.
func (t *Tree) relayMargin() float64 {
	return improvementMargin + lossNoise*linkWeight*(t.parent.ETX()-1)*t.parent.BaseCost()
}
