package traffic

import (
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A rate is the mean of this many readings, one each readInterval.
	readings     = 6
	readInterval = time.Second
	// leastRate, in Mbit/s, is about what the agents' own messages come to. Less counts as nothing.
	leastRate = 0.01
)

// volume is an amount each way: bytes, or Mbit/s.
type volume struct{ in, out float64 }

func (v volume) plus(w volume) volume { return volume{v.in + w.in, v.out + w.out} }

func (v volume) times(w volume) volume { return volume{v.in * w.in, v.out * w.out} }

func (v *volume) add(s Sample) {
	if s.Outgoing {
		v.out += s.bytes()
	} else {
		v.in += s.bytes()
	}
}

// window holds the last readings, in Mbit/s. Unlike a decaying mean, it soon forgets a download that has ended.
type window [readings]volume

func (w *window) push(v volume) {
	copy(w[1:], w[:])
	w[0] = v
}

func (w *window) sum(count int) (sum volume) {
	for _, v := range w[:count] {
		sum = sum.plus(v)
	}
	return sum
}

func (w *window) mean() wire.Traffic {
	sum := w.sum(readings)
	return wire.Traffic{In: rounded(sum.in / readings), Out: rounded(sum.out / readings)}
}

// rounded is a rate as it is reported.
func rounded(mbit float64) float64 {
	if mbit < leastRate {
		return 0
	}
	return wire.ShortRate(mbit)
}
