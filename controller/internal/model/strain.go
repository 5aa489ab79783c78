package model

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// radioLoss is the share of hellos that a radio may lose while its retries still get users' frames through.
const radioLoss = 0.3

// Loss is the share of frames that a usable link loses, by the end that finds more.
func (l *Link) Loss() float64 {
	return max(ValueOr(l.A.View.Quality, wire.Quality{}).Loss, ValueOr(l.B.View.Quality, wire.Quality{}).Loss)
}

// UsersLoss is [Link.Loss] where users suffer it, and otherwise zero. Hellos are sent once, but a radio repeats other frames.
func (l *Link) UsersLoss() float64 {
	radio := func(e End) bool { return e.View.Capacity > 0 || e.Router.Interface(e.Interface).Frequency != 0 }
	if loss := l.Loss(); loss >= radioLoss || !radio(l.A) && !radio(l.B) {
		return loss
	}
	return 0
}

// Carried is the Mbit/s on a usable link, both ways together, by the later of its ends' reports.
func (l *Link) Carried() float64 {
	e := l.A
	if reportedAt(l.B.Router).After(reportedAt(l.A.Router)) {
		e = l.B
	}
	return e.View.Traffic.In + e.View.Traffic.Out
}

func reportedAt(r *Router) time.Time { return r.Booted.Add(r.Report.Uptime) }

// Fullness describes a link that has a queue.
func (l *Link) Fullness() string {
	at := ""
	if carried := l.Carried(); carried > 0 {
		at = " at " + Rough(carried) + " Mbit/s"
	}
	return fmt.Sprintf("full%s, with a queue of %d ms", at, l.Queue.Round(10*time.Millisecond).Milliseconds())
}

// Throttled reports an uplink that is full at far less than it is said to carry.
func (m *Mesh) Throttled(r *Router) bool {
	const short = 0.7
	u := r.Report.Uplink
	return u.Full && cmp.Or(u.Estimate, u.Traffic.In+u.Traffic.Out) < short*m.UplinkCapacity(r)
}

// LineFullness describes an uplink that is full. It names the direction, as many lines are slower one way.
func (m *Mesh) LineFullness(r *Router) string {
	t := r.Report.Uplink.Traffic
	text := "full at " + Rough(t.In) + " Mbit/s down"
	switch {
	case t == wire.Traffic{}:
		text = "full"
	case t.Out > 4*t.In:
		text = "full at " + Rough(t.Out) + " Mbit/s up"
	case t.In < 4*t.Out:
		text += " and " + Rough(t.Out) + " up"
	}
	if m.Throttled(r) {
		text += ", far below its stated " + Mbit(m.UplinkCapacity(r))
	}
	return text
}

// Rough writes a measured figure to two digits.
func Rough(x float64) string {
	short, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'e', 1, 64), 64) // it has just been written
	return strconv.FormatFloat(short, 'f', -1, 64)
}
