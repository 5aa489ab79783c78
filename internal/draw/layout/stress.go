package layout

import (
	"math"
	"math/rand/v2"
	"slices"
)

// term asks for node a to lie at a distance from node b.
type term struct {
	a, b     int32
	distance float32
	weight   float32
}

// stress lays out a connected mesh so that distances on the page match those
// through the mesh, by stochastic gradient descent (Zheng, Pawar and Goodman,
// "Graph drawing by stochastic gradient descent"). In a large mesh a few pivots
// stand in for the far nodes, so the work is linear.
func stress(m mesh) []Point {
	points := make([]Point, len(m))
	if len(m) == 1 {
		return points
	}
	random := rand.New(rand.NewPCG(1, uint64(len(m))))
	terms := m.terms()
	random.Shuffle(len(terms), func(i, j int) { terms[i], terms[j] = terms[j], terms[i] })
	// Descent can end in a fold. Small meshes, where it would show most, can afford more tries.
	var best []Point
	least := math.Inf(1)
	for range max(1, min(len(m)/4, 6, 100_000/len(terms))) {
		for i := range points {
			points[i] = Point{random.Float64(), random.Float64()}
		}
		descend(points, terms, random)
		if s := strain(points, terms); s < least || best == nil {
			best, least = slices.Clone(points), s
		}
	}
	m.clearLinks(best)
	level(best)
	return best
}

func (m mesh) terms() []term {
	const termBudget, fewestPivots = 250_000, 16
	count := min(len(m), max(fewestPivots, termBudget/len(m)))
	terms := make([]term, 0, count*len(m))
	dist := make([]float32, len(m))
	nearest := slices.Repeat([]float32{math.MaxFloat32}, len(m))
	owner := make([]int32, len(m))
	// Each pivot is the node furthest from those before it.
	for pivot := int32(0); count > 0; count-- {
		m.distances(pivot, dist)
		next := pivot
		nearest[pivot] = 0
		for n, d := range dist {
			if d < nearest[n] || d == 0 {
				nearest[n], owner[n] = d, pivot
			}
			if nearest[n] > nearest[next] {
				next = int32(n)
			}
			if d > 0 {
				terms = append(terms, term{int32(n), pivot, d, 1 / (d * d)})
			}
		}
		pivot = next
	}
	region := make([]float32, len(m))
	for _, pivot := range owner {
		region[pivot]++
	}
	for i := range terms {
		terms[i].weight *= float32(math.Sqrt(float64(region[terms[i].b])))
	}
	const linksPerNode = 12 // more add time, and nothing to the picture
	for n, edges := range m {
		for i := 0; i < len(edges); i += 1 + len(edges)/linksPerNode {
			e := edges[i]
			terms = append(terms, term{int32(n), e.to, e.length, 2 / (e.length * e.length)})
		}
	}
	return terms
}

func descend(points []Point, terms []term, random *rand.Rand) {
	const rounds, block = 30, 64
	lightest, heaviest := terms[0].weight, terms[0].weight
	for _, t := range terms {
		lightest, heaviest = min(lightest, t.weight), max(heaviest, t.weight)
	}
	first, last := 1/float64(lightest), 0.05/float64(heaviest)
	blocks := slices.Collect(slices.Chunk(terms, block))
	for round := range rounds {
		rate := first * math.Pow(last/first, float64(round)/(rounds-1))
		random.Shuffle(len(blocks), func(i, j int) { blocks[i], blocks[j] = blocks[j], blocks[i] })
		for _, terms := range blocks {
			for _, t := range terms {
				apart := points[t.a].sub(points[t.b])
				share := rate * float64(t.weight)
				if share > 1 {
					share = 1
				}
				points[t.a] = points[t.a].add(apart.scale(share * 0.5 * (float64(t.distance)/(apart.length()+1e-9) - 1)))
			}
		}
	}
}

func strain(points []Point, terms []term) float64 {
	total := 0.0
	for _, t := range terms {
		off := points[t.a].sub(points[t.b]).length() - float64(t.distance)
		total += float64(t.weight) * off * off
	}
	return total
}

// level turns the points so that they fill a landscape page best.
func level(points []Point) {
	const steps = 36
	turned, best, smallest := make([]Point, len(points)), slices.Clone(points), math.Inf(1)
	for step := range steps {
		sin, cos := math.Sincos(math.Pi * float64(step) / steps)
		for i, p := range points {
			turned[i] = Point{p.X*cos - p.Y*sin, p.X*sin + p.Y*cos}
		}
		low, high := Bounds(turned)
		width, height := high.X-low.X, high.Y-low.Y
		// Fitting the page alone would lay a long mesh along the diagonal.
		if extent := max(width, aspect*height) + height; extent < smallest {
			best, turned, smallest = turned, best, extent
		}
	}
	copy(points, best)
}
