package topology

import (
	"errors"
	"math"
	"strconv"
	"strings"
)

// errQuantity completes "write ...".
var errQuantity = errors.New("a number from 0 to 1e15, such as 1.5")

func parseQuantity(s string) (float64, error) {
	n, err := strconv.ParseFloat(s, 64)
	if err != nil || !(n >= 0 && n <= maxQuantity) || strings.ContainsAny(s, "xX_") {
		return 0, errQuantity
	}
	return math.Abs(n), nil // not -0
}

// parseCost also knows the words for a link that delivers nothing.
func parseCost(s string) (float64, error) {
	for _, word := range [...]string{"infinite", "infinity", "inf", "∞"} {
		if strings.EqualFold(s, word) {
			return dead, nil
		}
	}
	return parseQuantity(s)
}

func orZero(n *float64) float64 {
	if n == nil {
		return 0
	}
	return *n
}

// position looks for coordinates under the names that map tools use.
func (b *builder) position(id NodeID, places ...object) *Position {
	for _, o := range places {
		geographic := o.has("latitude", "lat")
		x, y := o.text("x"), o.text("y")
		if geographic {
			x, y = o.text("longitude", "lng", "lon"), o.text("latitude", "lat")
		}
		if pos := o.get("pos"); x == "" && y == "" && pos.IsArray() { // networkx
			x, y = scalar(pos.Get("0")), scalar(pos.Get("1"))
		}
		if x != "" || y != "" {
			return b.locate(id, x, y, geographic)
		}
	}
	return nil
}

// locate notes bad coordinates and does not refuse them, as they only serve the drawing.
func (b *builder) locate(id NodeID, x, y string, geographic bool) *Position {
	p := Position{Geographic: geographic}
	var errX, errY error
	p.X, errX = strconv.ParseFloat(strings.TrimSpace(x), 64)
	p.Y, errY = strconv.ParseFloat(strings.TrimSpace(y), 64)
	usable := math.Abs(p.X) <= maxQuantity && math.Abs(p.Y) <= maxQuantity
	if geographic { // an unconfigured router reports 0°N 0°E
		usable = math.Abs(p.X) <= 180 && math.Abs(p.Y) <= 90 && (p.X != 0 || p.Y != 0)
	}
	if errX == nil && errY == nil && usable {
		return new(p)
	}
	if b.lastMisplaced != id {
		b.lastMisplaced = id
		b.noteNode(badPosition, id)
	}
	return nil
}
