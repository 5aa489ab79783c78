//go:build ship

// Package scale has the lab tests that take many routers.
package scale

import (
	"fmt"
	"os"
	"testing"

	"github.com/copse-mesh/copse/lab/internal/labtest"
)

func TestMain(m *testing.M) { os.Exit(labtest.Main(m)) }

// grid lists the links of routers r0 and up, row by row.
func grid(rows, columns int) (links string) {
	for i := range rows * columns {
		if i%columns > 0 {
			links += fmt.Sprintf("r%d-r%d ", i-1, i)
		}
		if i >= columns {
			links += fmt.Sprintf("r%d-r%d ", i-columns, i)
		}
	}
	return links
}
