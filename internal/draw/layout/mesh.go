package layout

import (
	"math"
	"slices"

	"github.com/copse-mesh/copse/topology"
)

// mesh lists each node's links, one to each neighbour.
type mesh [][]edge

type edge struct {
	to     int32
	length float32
}

func newMesh(g *topology.Graph) mesh {
	index := make(map[topology.NodeID]int32, len(g.Nodes))
	for i, n := range g.Nodes {
		index[n.ID] = int32(i)
	}
	m := make(mesh, len(g.Nodes))
	for _, l := range g.Links {
		a, b := index[l.Source], index[l.Target]
		m[a], m[b] = append(m[a], edge{to: b}), append(m[b], edge{to: a})
	}
	seenBy := make([]int, len(m))
	for a := range m {
		m[a] = slices.DeleteFunc(m[a], func(e edge) (parallel bool) {
			parallel, seenBy[e.to] = seenBy[e.to] == a+1, a+1
			return parallel
		})
	}
	return m
}

// measure gives each link a length that grows with the neighbours its ends do
// not share. Clusters then draw together, and hubs get room for their spokes.
func (m mesh) measure() {
	const workLimit = 20_000_000
	work := 0
	for _, edges := range m {
		work += len(edges) * len(edges)
	}
	markedBy := make([]int, len(m))
	for a, edges := range m {
		for _, e := range edges {
			markedBy[e.to] = a + 1
		}
		for i, e := range edges {
			shared := 0
			if work <= workLimit {
				for _, far := range m[e.to] {
					if markedBy[far.to] == a+1 {
						shared++
					}
				}
			}
			near, far := float64(len(edges)-shared-1), float64(len(m[e.to])-shared-1)
			edges[i].length = float32(math.Sqrt(2.5 + 0.5*(near+far) + math.Sqrt(near*far) + 0.4*float64(shared)))
		}
	}
}

// parts returns the connected parts among the nodes that are not done.
func (m mesh) parts(done []bool) [][]int32 {
	var parts [][]int32
	for start := range m {
		if done[start] {
			continue
		}
		done[start] = true
		part := []int32{int32(start)}
		for i := 0; i < len(part); i++ {
			for _, e := range m[part[i]] {
				if !done[e.to] {
					done[e.to] = true
					part = append(part, e.to)
				}
			}
		}
		parts = append(parts, part)
	}
	return parts
}

// subMesh renumbers a connected part, using local as scratch space.
func (m mesh) subMesh(part []int32, local []int32) mesh {
	for i, n := range part {
		local[n] = int32(i)
	}
	sub := make(mesh, len(part))
	for i, n := range part {
		sub[i] = make([]edge, len(m[n]))
		for j, e := range m[n] {
			sub[i][j].to = local[e.to]
		}
	}
	sub.measure()
	return sub
}

// attach puts each unknown node among its known neighbours, spreading outwards,
// and returns all the nodes that then have a place.
func (m mesh) attach(points []Point, known []bool) []int32 {
	var placed []int32
	for n := range m {
		if known[n] {
			placed = append(placed, int32(n))
		}
	}
	for i := 0; i < len(placed); i++ {
		guests := 0
		for _, e := range m[placed[i]] {
			if known[e.to] {
				continue
			}
			sum, count := Point{}, 0.0
			for _, back := range m[e.to] {
				if known[back.to] {
					sum, count = sum.add(points[back.to]), count+1
				}
			}
			guests++
			points[e.to], known[e.to] = sum.scale(1/count).add(spiral(guests+i%5+1).scale(1.5/count)), true
			placed = append(placed, e.to)
		}
	}
	return placed
}

// distances fills dist with the lengths of the shortest paths from source.
// Lengths vary little, so a queue that readmits improved nodes beats a heap.
func (m mesh) distances(source int32, dist []float32) {
	for i := range dist {
		dist[i] = math.MaxFloat32
	}
	dist[source] = 0
	queued := make([]bool, len(m))
	for queue := append(make([]int32, 0, len(m)), source); len(queue) > 0; queue = queue[1:] {
		n := queue[0]
		queued[n] = false
		for _, e := range m[n] {
			// The margin bounds the readmissions, and is too small to see.
			if d := dist[n] + e.length; d < dist[e.to]*0.99 {
				dist[e.to] = d
				if !queued[e.to] {
					queued[e.to] = true
					queue = append(queue, e.to)
				}
			}
		}
	}
}
