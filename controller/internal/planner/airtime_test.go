package planner

import (
	"math"
	"testing"
)

func TestAirtimeGoesByCapacityAndIgnoresLuck(t *testing.T) {
	for name, c := range map[string]struct{ cost, capacity, want float64 }{
		"a clean link":              {1.5, 20, 1.0 / 20},
		"a few hellos collided":     {1.5 * 1.1, 20, 1.0 / 20},
		"half the frames are lost":  {1.5 * 2.24, 20, 4.0 / 20},
		"faster than it was":        {1.5, 16, 1.0 / 20},
		"a cost that was set to 1":  {1, 20, 1.0 / 40},
		"no figures, and some loss": {2.24, 0, 2.0 / 20},
	} {
		if got := Airtime(c.cost, c.capacity); math.Abs(got-c.want) > 1e-9 {
			t.Errorf("%s: %v, want %v", name, got, c.want)
		}
	}
}
