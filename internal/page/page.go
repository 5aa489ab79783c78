// Package page holds the files of the page that draws a mesh, and what they take. The controller serves
// them live, and `copse plan` writes them as one file. There is nothing to build.
package page

import (
	"embed"
	"fmt"
	"math"

	"github.com/copse-mesh/copse/internal/api"
)

// Files are under static/.
//
//go:embed static
var Files embed.FS

// Strict begins every Content-Security-Policy of the page: load nothing that is
// not allowed by name, and never turn a string into markup.
const Strict = "default-src 'none'; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"

// Setting is what the page needs, beside a status, to draw it. Its form is private to the page.
type Setting struct {
	// Places follows the status's nodes.
	Places  []Place               `json:"places"`
	Colours map[api.NodeID]string `json:"colours"`
}

// Place is x and y, in units of about the least distance between nodes.
type Place [2]float64

// PlaceAt drops the digits that no screen would show.
func PlaceAt(x, y float64) Place { return Place{math.Round(x*100) / 100, math.Round(y*100) / 100} }

// palette leaves grey, amber and red to the links. Its first five stay apart for the red-green colour-blind.
var palette = [...]string{"#1f63d0", "#12a87e", "#5cc4f2", "#b8348f", "#7fd36b", "#7239b8", "#0b6b63", "#d58ae0"}

// Colour returns the colour of the nth gateway.
func Colour(n int) string {
	if n < len(palette) {
		return palette[n]
	}
	// The golden ratio keeps each new hue far from those before it, between green and magenta.
	_, turn := math.Modf(float64(n) * math.Phi)
	return fmt.Sprintf("hsl(%.0f 58%% %d%%)", 115+200*turn, 38+12*(n%3))
}
