package neighbour

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// HelloInterval is the usual time between hellos. Beyond crowd neighbours, a router with no children
	// greets less often, so that all the hellos in earshot take about the same air.
	HelloInterval        = time.Second
	longestHelloInterval = 2500 * time.Millisecond
	crowd                = 20
	// A hello lists this many neighbours, or as many as it takes to list all in listRounds.
	listed, listRounds = 16, 4
	// listMemory is how long a neighbour whose link is down stays on the list.
	listMemory = 8 * time.Second

	// A router that starts sends a run of quick hellos, so that its links are soon known.
	quickHellos   = 12
	quickInterval = 80 * time.Millisecond
	// welcomeHellos are shared among those who hear it, and answer with runs of their own.
	welcomeHellos = 48

	// newsGap, for each neighbour, is the least time between hellos that news brings forward.
	newsGap = 500 * time.Microsecond
	// Below this delivery, news is also sent by unicast, which a radio retries.
	poorDelivery = 0.9
)

// newsGaps are the further waits before news is multicast, and multicast again in case it was lost.
var newsGaps = [...]time.Duration{0, 60 * time.Millisecond, 250 * time.Millisecond}

type greeter struct {
	sequence uint16
	saidAt   clock.Instant
	// jitter stretches the present gap, by up to a tenth each way.
	jitter float64
	// quick and news count the early hellos that are still to be sent.
	quick, news int
	// nextListed is where in the links the next list starts.
	nextListed int
}

// Greeting is a hello that is due.
type Greeting struct {
	Hello *wire.Hello
	// Early means that the budget must pay for it, at this worth. A routine hello is paid for already.
	Early bool
	Worth Worth
	// News means that it is the first with a changed announcement.
	News bool
}

// SpreadNews brings the next hellos forward.
func (m *Medium) SpreadNews() { m.news = len(newsGaps) }

func (m *Medium) helloInterval() time.Duration {
	if m.children > 0 || m.wholeHellos {
		return HelloInterval
	}
	return min(HelloInterval*time.Duration(max(m.heard, crowd))/crowd, longestHelloInterval)
}

// Greet returns the hello that is due, if one is.
func (m *Medium) Greet() (g Greeting, due bool) {
	passed := func(gap time.Duration) bool {
		return m.clock.Due(m.saidAt + gap + time.Duration(m.jitter*float64(gap)))
	}
	interval := m.helloInterval()
	g.News = m.news == len(newsGaps)
	if g.Early, g.Worth = !passed(interval), Upkeep; g.News {
		g.Worth = Vital
	}
	newsDue := m.news > 0 && passed(newsGaps[len(newsGaps)-m.news]+newsGap*time.Duration(max(m.heard, 4)))
	quickDue := m.quick > 0 && passed(time.Duration(float64(quickInterval)*interval.Seconds()))
	if g.Early && (!newsDue && !quickDue || !m.Affords(g.Worth)) {
		return g, false
	}
	m.sequence++
	m.saidAt, m.jitter = m.clock.Now, (m.clock.Random.Float64()-0.5)/5
	m.quick, m.news = max(m.quick-1, 0), max(m.news-1, 0)
	m.clock.After(0) // to arrange the next
	g.Hello = &wire.Hello{Sequence: m.sequence, Interval: interval, Load: uint8(255 * m.sent), Busy: m.busy, Troubled: m.troubled, Tallies: true}
	m.list(g.Hello)
	return g, true
}

// list tells the neighbours how well they are heard. In a crowd they take turns.
func (m *Medium) list(hello *wire.Hello) {
	room := min(max(listed, m.heard/listRounds), wire.MaxHeard)
	if m.wholeHellos {
		room = wire.MaxHeard
	}
	for range m.links {
		m.nextListed %= len(m.links)
		if l := m.links[m.nextListed]; l.up || m.clock.Now-l.heardAt < listMemory {
			if hello.Partial = len(hello.Heard) == room; hello.Partial {
				return
			}
			hello.Heard = append(hello.Heard, wire.Heard{Link: l.Tag, Delivery: uint8(255 * l.hellos.delivery())})
		}
		m.nextListed++
	}
}

// GreetedAlone lists the neighbours that get each hello by unicast too.
func (m *Medium) GreetedAlone() []netip.Addr {
	addresses := slices.Clip(m.Neighbours)
	for _, l := range m.links {
		if l.GreetsAlone && m.clock.Now-l.heardAt < listMemory && !slices.Contains(addresses, l.Hop.Address) {
			addresses = append(addresses, l.Hop.Address)
		}
	}
	return addresses
}

// Tallies reports whether the neighbour answers polls.
func (l *Link) Tallies() bool { return l.told.Tallies }

// MissesNews reports whether the neighbour loses so many multicasts that it should be told by unicast.
func (l *Link) MissesNews() bool { return l.Known() && l.sendDelivery() < poorDelivery }

func (l *Link) helloInterval() time.Duration {
	return min(max(l.told.Interval, HelloInterval), longestHelloInterval)
}

// HearHello takes the neighbour's.
func (l *Link) HearHello(hello *wire.Hello) {
	m, now := l.Medium, l.clock.Now
	if l.greetedAt == 0 && hello.Sequence <= quickHellos {
		m.quick = max(m.quick, min(welcomeHellos/(m.heard+1)+1, knownAfter+1))
	}
	failed := l.downAt > l.greetedAt
	if missed := l.hellos.record(hello.Sequence, failed, m.unsettledAt < l.greetedAt || m.unsettledAt == 0); missed > 0 {
		l.missedAt = l.greetedAt + l.helloInterval()*5/4
	}
	l.told, l.told.Heard, l.greetedAt = *hello, nil, now
	if i := slices.IndexFunc(hello.Heard, func(h wire.Heard) bool { return h.Link == m.tag }); i >= 0 {
		l.heardUs, l.listsUs, l.confirmedAt = float64(hello.Heard[i].Delivery)/255, true, now
	} else if !hello.Partial {
		if l.up && l.listsUs {
			l.ask(Upkeep) // it has stopped hearing us
		}
		l.heardUs, l.listsUs = 0, false
	}
	l.followUsual()
}

// linkTag names one interface of one run of an agent.
func linkTag(boot wire.BootID, address netip.Addr) wire.Tag {
	raw := address.As16()
	return wire.Tag(max(1, uint32(wire.Mix(uint64(boot)^wire.Mix(binary.BigEndian.Uint64(raw[8:]))))))
}
