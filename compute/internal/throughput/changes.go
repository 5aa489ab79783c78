package throughput

import (
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
)

// WithoutGateways is a start for [Trial.WithGateway], and good for nothing else.
func (t *Trial) WithoutGateways() *Trial {
	bare := t.fork()
	bare.m.Roots, bare.m.Pinned, bare.ratesCost = nil, nil, t.ratesCost
	bare.parent, bare.link = graph.Filled(t.m.N(), graph.None), graph.Filled(t.m.N(), graph.None)
	bare.cheapest, bare.least = bare.parent, graph.Filled(t.m.N(), math.Inf(1))
	return bare
}

// WithGateway makes a site a gateway, which starts with the routers that are nearer to it than to their own.
func (t *Trial) WithGateway(site int) *Trial {
	changed := t.fork()
	m := changed.m
	m.resources, m.Roots = m.resources-len(m.Roots), append(slices.Clone(m.Roots), site)
	if m.Nodes[site].Leaf {
		m.Nodes = slices.Clone(m.Nodes)
		m.Nodes[site].Leaf = false
	}
	m.addUplinks()

	changed.cheapest, changed.least = slices.Clone(t.cheapest), slices.Clone(t.least)
	m.claim(site, changed.least, func(link int) float64 { return m.Links[link].Cost }, func(v, parent, _ int) { changed.cheapest[v] = parent })

	nearest := t.distances(changed.length, func(int) float64 { return 0 })
	for v, gateway := range m.Pinned {
		for ; gateway != graph.None && v != graph.None; v = t.parent[v] {
			nearest[v] = 0 // so it stays
		}
	}
	// A site at the mesh's edge, or beside a gateway, is nearest to few. A brief search could not give it its share.
	var best Trial
	for _, favour := range [...]float64{1, 1.4, 2} {
		graft, dist := *changed, slices.Clone(nearest)
		graft.parent, graft.link = slices.Clone(t.parent), slices.Clone(t.link)
		m.claim(site, dist, func(link int) float64 { return changed.length(link) / favour },
			func(v, parent, link int) { graft.parent[v], graft.link[v] = parent, link })
		if graft.judge(); favour > 1 && graft.Value >= best.Value {
			break
		}
		if best = graft; graft.served(site)*float64(len(m.Roots)) >= m.total {
			break
		}
	}
	return &best
}

// served is the weight in a gateway's tree.
func (t *Trial) served(gateway int) (weight float64) {
	for v, root := range graph.Roots(t.parent) {
		if root == gateway {
			weight += t.m.weight[v]
		}
	}
	return weight
}

// claim is Dijkstra's search from a new root. It takes only the nodes that it finds a shorter way to than dist has.
func (m *model) claim(root int, dist []float64, length func(link int) float64, take func(v, parent, link int)) {
	var queue graph.Heap
	dist[root] = 0
	take(root, graph.None, graph.None)
	for queue.Push(root, 0); len(queue) > 0; {
		u, d := queue.Pop()
		if d > dist[u] || m.Nodes[u].Leaf {
			continue
		}
		for _, a := range m.Adj[u] {
			if d < dist[a.To] && !math.IsInf(m.linkPrice[a.Link], 1) && d+length(a.Link) < dist[a.To] {
				dist[a.To] = d + length(a.Link)
				take(a.To, u, a.Link)
				queue.Push(a.To, dist[a.To])
			}
		}
	}
}

// length is the time that a megabit takes on a link. One that a plan may not use is a last resort.
func (t *Trial) length(link int) float64 {
	const lastResort = 1000
	if l := &t.m.Links[link]; t.Weak(link) && t.cheapest[l.A] != l.B && t.cheapest[l.B] != l.A {
		return lastResort * t.m.share[link]
	}
	return t.m.share[link]
}

// distances adds up each node's path in the forest. It is infinite for one that has no gateway.
func (t *Trial) distances(ofLink, ofUplink func(int) float64) []float64 {
	dist := graph.Filled(t.m.N(), math.Inf(1))
	for _, g := range t.m.Roots {
		dist[g] = ofUplink(g)
	}
	for _, v := range graph.TopDown(t.parent) {
		if u := t.parent[v]; u != graph.None {
			dist[v] = dist[u] + ofLink(t.link[v])
		}
	}
	return dist
}

// LinkChange makes a link carry Capacity, in Mbit/s, on the air that it has, or else on a channel of its Own.
type LinkChange struct {
	Link     int
	Capacity float64
	Own      bool
}

// WithLink changes a link, which is then not weak.
func (t *Trial) WithLink(c LinkChange) *Trial {
	changed := t.fork()
	m := changed.m
	m.share, m.linkPrice = slices.Clone(m.share), slices.Clone(m.linkPrice)
	m.share[c.Link], m.linkPrice[c.Link] = shareOf(c.Capacity), 0
	if c.Own {
		m.uses = slices.Clone(m.uses)
		m.uses[c.Link] = []int32{m.newResource()}
	}
	l := m.Links[c.Link]
	if l.Cost > m.WeakLink {
		links := slices.Clone(m.Links)
		links[c.Link].Cost = m.WeakLink
		m.Graph = graph.Build(m.Nodes, links)
	}
	changed.judge()
	changed.Adopt(c.Link)
	return changed
}

// Adopt hangs one end of a link from the other if that is a gain, and turns later searches to their trees.
func (t *Trial) Adopt(link int) {
	l := t.m.Links[link]
	t.focusOn(l.A, l.B)
	if t.Uses(link) {
		return
	}
	f := &forest{filler: newFiller(t.m)}
	was, wasLink := t.parent, t.link
	for _, ends := range [2][2]int{{l.A, l.B}, {l.B, l.A}} {
		f.plant(was, wasLink)
		v, u := ends[0], ends[1]
		if gateway, _ := f.climb(u, v); gateway == graph.None || was[v] == graph.None || f.Nodes[u].Leaf || f.pins[v] > 0 {
			continue
		}
		f.hang(v, u, link)
		if value := f.value(f.parent, f.link, graph.TopDown(f.parent)); value < t.Value {
			t.parent, t.link, t.Value = f.parent, f.link, value
		}
	}
}

// Outlook guesses, in no time, which changes are worth a trial. It prices each resource by how full it
// is, and a change promises the share of their price that it would save the routers which use it.
type Outlook struct {
	f    *forest
	dist []float64
}

// Outlook is for the forest as it is now.
func (t *Trial) Outlook() Outlook {
	o := Outlook{f: &forest{filler: newFiller(t.m)}}
	o.f.plant(t.parent, t.link)
	o.dist = t.distances(func(link int) float64 { return o.price(t.m.drawsOn(graph.None, link)) },
		func(g int) float64 { return o.price(t.m.drawsOn(g, graph.None)) })
	return o
}

func (o Outlook) price(resources []int32, share float64) (price float64) {
	for _, r := range resources {
		price += share * o.f.load[r] * o.f.load[r] * o.f.load[r] // the slope of the strain
	}
	return price
}

// OfSite is the weight that a gateway there would take over at once. It is negative if a pin ties the site to another.
func (o Outlook) OfSite(v int) float64 {
	if o.f.pins[v] > 0 {
		return -1
	}
	return o.f.below[v]
}

// OfLink is zero for a change that promises nothing.
func (o Outlook) OfLink(c LinkChange) (promise float64) {
	l, price := o.f.Links[c.Link], 0.0
	if !c.Own {
		price = o.price(o.f.uses[c.Link], shareOf(c.Capacity))
	}
	for _, ends := range [2][2]int{{l.A, l.B}, {l.B, l.A}} {
		if v, u := ends[0], ends[1]; o.f.parent[v] != graph.None && o.dist[v] > 0 {
			promise = max(promise, o.f.below[v]*(1-(o.dist[u]+price)/o.dist[v]))
		}
	}
	return promise
}
