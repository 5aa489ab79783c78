package bridges

// cover is a connected set of bridges on a small graph of its own, and the
// scores that say which node should join or leave it next. A node is covered
// while it, or a neighbour, is a member.
type cover struct {
	nodes []coverNode
	// near lists a node's neighbours and itself; inner lists a member's neighbours among the members.
	near, inner [][]int32
	members     []int32
	bare        []int32 // the nodes that are not covered
	cost        int64

	clock int32
	// cutsKnown says that the nodes' cut flags are up to date.
	cutsKnown bool
}

type coverNode struct {
	// score is the weight that a member alone covers, or that another node would newly cover.
	score, weight int64
	cost          int64
	thrift        float64 // the reciprocal of cost
	// count is the number of members that cover the node, and by the xor of their numbers.
	count, by          int32
	memberAt, bareAt   int32
	found              int32 // when the search for cut nodes reached it
	changed, tabuUntil int32
	member, cut        bool
	// A fixed node is always a member, and a banned one never.
	fixed, banned bool
	// fresh means that the cover around the node has changed since it left.
	fresh bool
}

// reset empties the cover, for a graph whose near lists and nodes' costs and flags are in place.
func (c *cover) reset() {
	c.members, c.bare, c.cost, c.clock, c.cutsKnown = c.members[:0], c.bare[:0], 0, 0, false
	for len(c.inner) < len(c.nodes) {
		c.inner = append(c.inner, nil)
	}
	for v := range c.nodes {
		n := &c.nodes[v]
		n.weight, n.score, n.fresh, n.bareAt = 1, int64(len(c.near[v])), true, int32(v)
		n.thrift = 1 / float64(max(n.cost, 1))
		c.bare = append(c.bare, int32(v))
	}
}

func (c *cover) join(v int32) {
	nodes := c.nodes
	n := &nodes[v]
	inner := c.inner[v][:0]
	for _, u := range c.near[v] {
		m := &nodes[u]
		if m.member {
			inner, c.inner[u] = append(inner, u), append(c.inner[u], v)
		}
		switch m.count {
		case 0:
			last := c.bare[len(c.bare)-1]
			c.bare[m.bareAt], nodes[last].bareAt = last, m.bareAt
			c.bare = c.bare[:len(c.bare)-1]
			for _, x := range c.near[u] {
				nodes[x].score -= m.weight
				nodes[x].fresh = true
			}
			n.score += m.weight
		case 1:
			nodes[m.by].score -= m.weight
		}
		m.count++
		m.by ^= v
	}
	c.inner[v], n.member, n.memberAt, n.cut = inner, true, int32(len(c.members)), false
	c.members, c.cost = append(c.members, v), c.cost+n.cost
	// Hanging from one member makes that one a cut node, and changes nothing else.
	if c.cutsKnown = c.cutsKnown && len(inner) == 1; c.cutsKnown {
		nodes[inner[0]].cut = len(c.members) > 2
	}
}

func (c *cover) leave(v int32) {
	nodes := c.nodes
	n := &nodes[v]
	last := c.members[len(c.members)-1]
	c.members[n.memberAt], nodes[last].memberAt = last, n.memberAt
	c.members, c.cost, n.member = c.members[:len(c.members)-1], c.cost-n.cost, false
	for _, u := range c.inner[v] {
		list := c.inner[u]
		i := 0
		for list[i] != v {
			i++
		}
		list[i] = list[len(list)-1]
		c.inner[u] = list[:len(list)-1]
	}
	if c.cutsKnown = c.cutsKnown && len(c.inner[v]) == 1 && len(c.inner[c.inner[v][0]]) <= 1; c.cutsKnown {
		nodes[c.inner[v][0]].cut = false
	}
	for _, u := range c.near[v] {
		m := &nodes[u]
		m.count--
		m.by ^= v
		switch m.count {
		case 0:
			m.bareAt, c.bare = int32(len(c.bare)), append(c.bare, u)
			for _, x := range c.near[u] {
				nodes[x].score += m.weight
				nodes[x].fresh = true
			}
			n.score -= m.weight
		case 1:
			nodes[m.by].score += m.weight
		}
	}
	n.fresh = false
}

// stress makes every bare node weigh more, so that the search cannot ignore it for long.
func (c *cover) stress() {
	nodes := c.nodes
	for _, u := range c.bare {
		nodes[u].weight++
		for _, x := range c.near[u] {
			nodes[x].score++
		}
	}
}

// findCuts flags the members without which the rest would fall apart.
func (c *cover) findCuts() {
	if c.cutsKnown {
		return
	}
	if c.clock > 1<<30 {
		for v := range c.nodes {
			c.nodes[v].found = 0
		}
		c.clock = 0
	}
	before := c.clock
	c.clock++
	root := &c.nodes[c.members[0]]
	root.found = c.clock
	branches := 0
	for _, u := range c.inner[c.members[0]] {
		if c.nodes[u].found <= before {
			branches++
			c.explore(u, before)
		}
	}
	root.cut, c.cutsKnown = branches > 1, true
}

// explore returns the earliest member that v's subtree of the depth-first search touches.
func (c *cover) explore(v, before int32) int32 {
	c.clock++
	found, low, cut := c.clock, c.clock, false
	c.nodes[v].found = found
	for _, u := range c.inner[v] {
		reach := c.nodes[u].found
		if reach <= before {
			reach = c.explore(u, before)
			cut = cut || reach >= found
		}
		low = min(low, reach)
	}
	c.nodes[v].cut = cut
	return low
}
