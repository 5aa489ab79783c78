package neighbour

import (
	"math"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
)

// Senders that cannot hear each other collide, so a loaded channel loses frames on its best links too.
// No other link would fare better, and probes only add to it. So a router follows two things: whether the
// mesh's own traffic loads the channel, and whether frames are being lost that its links do not explain.
const (
	// busyShare of the air, in users' bytes, makes collisions likely.
	busyShare = 0.2
	// loadSpan is the time over which that is averaged, and hearsay how long a neighbour's word on it holds.
	loadSpan, hearsay = time.Second, 4 * time.Second
	// Trouble lasts this long after its last sign, or for longer while the load does.
	troubleMemory, loadedTroubleMemory = 3 * time.Second, 30 * time.Second
	// Only links that are this reliable tell of the channel, by the hellos that they lost in missSpan.
	reliableDelivery = 0.75
	missSpan         = 2 * time.Second
	// clogTime is how long a radio may take to give up on a queue of frames.
	clogTime = 2 * time.Second
)

type weather struct {
	// sent and received are the shares of the air that users' bytes took at this router, as of loadAt.
	sent, received float64
	loadAt         clock.Instant
	// busy is by this router's own reckoning, and loaded also by a neighbour's.
	busy, loaded bool
	// signAt is the last sign of trouble, if there has been one.
	signAt   clock.Instant
	troubled bool
	// unsettledAt is when the medium was last loaded or troubled, and troubledAt when it was troubled.
	unsettledAt, troubledAt clock.Instant
	cloggedUntil            clock.Instant
}

// Troubled reports whether the channel has lately lost frames that its links do not explain.
func (m *Medium) Troubled() bool { return m.troubled }

// Congested reports whether that is the doing of the mesh's own traffic.
func (m *Medium) Congested() bool { return m.troubled && m.loaded }

// Clogged reports whether a link has just failed with users' frames on their way to it. A radio
// tries each of those many times, with growing waits, and holds up all that queue behind them.
func (m *Medium) Clogged() bool { return !m.clock.Due(m.cloggedUntil) }

// settled means that what a link shows now is its own doing.
func (m *Medium) settled() bool { return !m.loaded && !m.troubled }

func (m *Medium) noteTrouble() { m.signAt, m.troubled = m.clock.Now, true }

func (m *Medium) addLoad(sent, received time.Duration) {
	if m.sent+m.received > 0 {
		fade := math.Exp(-float64(m.clock.Now-m.loadAt) / float64(loadSpan))
		m.sent, m.received = m.sent*fade, m.received*fade
	}
	m.loadAt = m.clock.Now
	m.sent, m.received = min(m.sent+float64(sent)/float64(loadSpan), 1), min(m.received+float64(received)/float64(loadSpan), 1)
}

func (m *Medium) watchWeather() {
	var (
		now              = m.clock.Now
		others, expected float64
		missed           int
		busyNearby       bool
	)
	for _, l := range m.links {
		if now-l.greetedAt < hearsay {
			others += float64(l.told.Load) / 255
			busyNearby = busyNearby || l.told.Busy
		}
		// While the mesh loads the channel, any loss beyond a link's own is trouble. Otherwise lasting loss becomes the norm.
		usual := l.hellos.raw.delivery()
		if m.loaded {
			usual = l.hellos.delivery()
		}
		if l.upAt > 0 && l.Known() && usual >= reliableDelivery {
			if now-l.greetedAt < earshot {
				expected += (1 - usual) * float64(missSpan) / float64(l.helloInterval())
			}
			if l.missedLately() {
				missed++
			}
		}
	}
	m.addLoad(0, 0)
	// Two routers alone hear each other, and take turns.
	m.busy = m.heard > 1 && m.sent+max(m.received, others) >= busyShare
	m.loaded = m.busy || busyNearby

	surprising, memory := 2+2*expected, troubleMemory
	if m.loaded {
		surprising, memory = max(2, 1+2*expected), loadedTroubleMemory
	}
	if float64(missed) >= surprising {
		m.noteTrouble()
	}
	if m.troubled = m.troubled && !m.clock.Due(m.signAt+memory); m.troubled {
		m.troubledAt = now
	}
	if !m.settled() {
		m.unsettledAt = now
	}
}

// missedLately reports whether the neighbour began to lose hellos within missSpan. Unless
// the channel is loaded, it must have been heard since, or it may simply have gone away.
func (l *Link) missedLately() bool {
	now, overdue := l.clock.Now, l.greetedAt+l.helloInterval()*5/4
	return l.Medium.loaded && now >= overdue && now < overdue+missSpan || l.missedAt != 0 && now < l.missedAt+missSpan
}

// troubled includes the neighbour's word, as frames collide where they are received.
func (l *Link) troubled() bool {
	return l.Medium.troubled || l.told.Troubled && l.clock.Now-l.greetedAt < hearsay
}
