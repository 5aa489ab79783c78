package layout

import "math"

// separate pushes apart those of the nodes that are closer than a unit.
func separate(points []Point, nodes []int32) {
	const crowd = 24 // rivals examined in each cell, so that a heap of nodes costs linear time
	rounds := max(10, min(80, 200_000/len(nodes)))
	type cell struct{ x, y int32 }
	newest := make(map[cell]int32, len(nodes))
	older := make([]int32, len(nodes)) // chains each cell's nodes, numbered from 1
	for range rounds {
		clear(newest)
		worst := 0.0
		for i, n := range nodes {
			// Cells are two units wide, so only the nearest four can hold a rival.
			p := &points[n]
			corner := cell{int32(math.Floor(p.X/2 - 0.5)), int32(math.Floor(p.Y/2 - 0.5))}
			for k := range int32(4) {
				rival := newest[cell{corner.x + k%2, corner.y + k/2}]
				for seen := 0; rival > 0 && seen < crowd; rival, seen = older[rival-1], seen+1 {
					worst = max(worst, repel(p, &points[nodes[rival-1]], i))
				}
			}
			home := cell{int32(math.Floor(p.X / 2)), int32(math.Floor(p.Y / 2))}
			older[i], newest[home] = newest[home], int32(i+1)
		}
		if worst < 0.05 {
			return
		}
	}
}

// repel moves two points out of each other's way, and returns their overlap.
func repel(p, q *Point, salt int) float64 {
	apart := p.sub(*q)
	distance := apart.length()
	if distance >= 0.97 {
		return 0
	}
	if distance < 1e-6 {
		apart = spiral(salt)
	}
	push := apart.scale(0.7 * (1 - distance) / apart.length())
	*p, *q = p.add(push), q.sub(push)
	return 1 - distance
}

// clearLinks nudges nodes off links that are not theirs, where they would seem
// to be stops on the way. It leaves large meshes, in which that cannot be seen.
func (m mesh) clearLinks(points []Point) {
	const largest, mostLinks, rounds, clearance = 200, 40, 12, 0.4
	if len(m) > largest {
		return
	}
	for range rounds {
		for a, edges := range m {
			for _, e := range edges[:min(len(edges), mostLinks)] {
				along := points[e.to].sub(points[a])
				length := along.length()
				if int(e.to) < a || length < 1e-6 {
					continue
				}
				along = along.scale(1 / length)
				for n := range points {
					from := points[n].sub(points[a])
					ahead, aside := from.X*along.X+from.Y*along.Y, from.Y*along.X-from.X*along.Y
					if ahead > clearance && ahead < length-clearance && math.Abs(aside) < clearance {
						points[n] = points[n].add(Point{-along.Y, along.X}.scale(math.Copysign(clearance-math.Abs(aside), aside) / 3))
					}
				}
			}
		}
	}
}
