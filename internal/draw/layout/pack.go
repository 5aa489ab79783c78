package layout

import (
	"cmp"
	"math"
	"slices"
)

// aspect is the width of the page over its height.
const aspect = 1.4

// box is the room that a group of nodes takes, in whole cells.
type box struct {
	nodes         []int32
	low, size     Point
	width, height int
}

// pack arranges the groups into a landscape rectangle that starts at the
// origin, largest first, each as near the top as it fits.
func pack(points []Point, groups [][]int32) {
	const cell, gap = 0.5, 1.6
	boxes := make([]box, len(groups))
	area, widest := 0, 0
	var members []Point
	for i, nodes := range groups {
		members = members[:0]
		for _, n := range nodes {
			members = append(members, points[n])
		}
		low, high := Bounds(members)
		size := high.sub(low)
		margin := gap + 0.03*size.length()
		boxes[i] = box{nodes, low, size, int(math.Ceil((size.X + margin) / cell)), int(math.Ceil((size.Y + margin) / cell))}
		area, widest = area+boxes[i].width*boxes[i].height, max(widest, boxes[i].width)
	}
	slices.SortStableFunc(boxes, func(a, b box) int { return cmp.Or(b.height-a.height, len(b.nodes)-len(a.nodes)) })

	var best [][2]int
	smallest := math.Inf(1)
	for _, stretch := range []float64{0, 1, 1.05, 1.1, 1.2, 1.35} {
		width := max(widest, int(stretch*math.Sqrt(aspect*float64(area))))
		corners, height := fill(boxes, width)
		if extent := max(float64(width), aspect*float64(height)); extent < smallest {
			best, smallest = corners, extent
		}
	}
	for i, b := range boxes {
		shift := Point{float64(best[i][0]), float64(best[i][1])}.scale(cell).sub(b.low)
		for _, n := range b.nodes {
			points[n] = points[n].add(shift)
		}
	}
}

// ledge is a level stretch of the packed boxes' lower outline. It runs to the next ledge.
type ledge struct{ x, y int }

func fill(boxes []box, width int) (corners [][2]int, height int) {
	outline := []ledge{{0, 0}, {width, math.MaxInt}}
	for _, b := range boxes {
		first, end, top := 0, 0, math.MaxInt
		for i := 0; outline[i].x+b.width <= width; i++ {
			j, y := i, 0
			for ; outline[j].x < outline[i].x+b.width && y < top; j++ {
				y = max(y, outline[j].y)
			}
			if y < top {
				first, end, top = i, j, y
			}
		}
		x := outline[first].x
		corners, height = append(corners, [2]int{x, top}), max(height, top+b.height)
		ledges := []ledge{{x, top + b.height}}
		if outline[end].x > x+b.width {
			ledges = append(ledges, ledge{x + b.width, outline[end-1].y})
		}
		outline = slices.Replace(outline, first, end, ledges...)
		outline = slices.CompactFunc(outline, func(a, b ledge) bool { return a.y == b.y })
	}
	return corners, height
}
