package observe

import (
	"cmp"
	"math"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/planner"
)

var unlimited = math.Inf(1)

// capacityFilter gives the Mbit/s that plans allow a link. A radio's figure is noisy, so
// the value moves only when every reading for a while has been clearly to one side of it.
type capacityFilter struct {
	// value is zero until there is a figure, and unlimited if figures have ceased.
	value float64
	// pending is the nearest to value of the readings since the given time, or zero if the last was close to it.
	pending, last float64
	since         time.Time
	hasFallen     bool
}

func (f *capacityFilter) hear(reading float64, now time.Time) {
	f.last = reading
	switch below, above := reading*planner.Slack < f.value, reading > f.value*planner.Slack; {
	case f.value == 0:
		f.value = reading
	case !below && !above:
		f.pending = 0
	case f.pending == 0 || below != (f.pending < f.value):
		f.pending, f.since = reading, now
	case below:
		f.pending = max(f.pending, reading)
	default:
		f.pending = min(f.pending, reading)
	}
}

// sustained is what the readings have shown for a hold-down.
func (f *capacityFilter) sustained(now time.Time, holdDown time.Duration) float64 {
	if f.pending != 0 && now.Sub(f.since) >= holdDown {
		return f.pending
	}
	return f.value
}

// settle takes up a change that has lasted. A link that has fallen before must prove itself for longer.
func (f *capacityFilter) settle(now time.Time, holdDown time.Duration) {
	if f.hasFallen && f.pending > f.value {
		holdDown *= flapMemory
	}
	if value := f.sustained(now, holdDown); value != f.value {
		f.value, f.pending, f.hasFallen = value, 0, f.hasFallen || value < f.value
		f.hear(f.last, now)
	}
}

// limit is a capacity as graphs have it, with zero for none.
func limit(capacity float64) float64 {
	if capacity == unlimited {
		return 0
	}
	return capacity
}

// hearCapacity takes the lower of a usable link's two figures. A link that never had one needs no filter.
func (o *Observer) hearCapacity(l *model.Link, now time.Time) {
	reading := max(min(cmp.Or(l.A.View.Capacity, unlimited), cmp.Or(l.B.View.Capacity, unlimited)), model.LeastCapacity)
	if reading != unlimited || o.capacities.Get(l) != nil {
		f := o.capacities.Of(l)
		f.hear(reading, now)
		l.Capacity = limit(f.value)
	}
}

func (o *Observer) settleCapacities(now time.Time) {
	holdDown := o.mesh.Settings.HoldDown
	for _, l := range o.mesh.Links {
		f := o.capacities.Get(l)
		if f == nil {
			continue
		}
		if !l.Usable {
			f.pending = 0 // its absence proves nothing
		}
		if now.Sub(l.Since) < model.LinkYouth && f.pending > f.value && !f.hasFallen {
			f.settle(now, 0) // its first figure was a guess
		}
		f.settle(now, holdDown)
		l.Capacity, l.Sustained = limit(f.value), limit(f.sustained(now, holdDown))
	}
}
