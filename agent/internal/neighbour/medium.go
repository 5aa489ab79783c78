// Package neighbour decides which links work, what they cost, and how much of the air may be spent on finding out.
// It is pure: time comes from a shared clock, and the caller sends what it is told to.
//
// Trouble makes it quieter. All that an interface sends draws on one [Budget]. Only links in use are probed, and
// the rest are listened to. When the channel is at fault, links are given longer, and their loss is not held against them.
package neighbour

import (
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/internal/wire"
)

// earshot is how long a neighbour that was heard counts as sharing the air.
const earshot = 30 * time.Second

// company is as many neighbours as are not yet a crowd.
const company = 10

// spareShare of the air is what routers in earshot take for talk that can wait. A plan
// sets them all talking, and if they spent their savings at once, calls would be drowned.
const spareShare = 0.04

// InterfaceIndex is the kernel's number for an interface.
type InterfaceIndex int

// Interface is a mesh interface that is ready for use.
type Interface struct {
	Index   InterfaceIndex
	Name    string
	Address netip.Addr // link-local
	MTU     int
	// Cost, if set, is that of a link on it that loses nothing.
	Cost float64
	// Neighbours are greeted by unicast too.
	Neighbours []netip.Addr
}

// Hop is a neighbour's link-local address on an interface.
type Hop struct {
	Interface InterfaceIndex
	Address   netip.Addr
}

// Medium is what an interface shares with its neighbours. It is treated as a radio channel even
// if it may be a cable, as an outdoor radio looks like one.
type Medium struct {
	Interface
	Budget Budget

	clock *clock.Clock
	// tag is what the neighbours' hellos call this interface.
	tag   wire.Tag
	links []*Link
	census
	greeter
	weather
	// figures are the last reading of the radio; nil if there is none.
	figures map[netip.Addr]Figures
	// inherited are the first, once it has been read.
	inherited map[netip.Addr]Figures
	read      bool
	// typicalSlowness stands in for a neighbour with no figures, which should neither gain nor lose by that.
	typicalSlowness float64
	// refreshAt is when a spare link may next be probed for the sake of its figures.
	refreshAt clock.Instant
	// spareAt is when something of the worth Spare may next be sent.
	spareAt clock.Instant
	// rangedAt is when a link's distance was last asked after.
	rangedAt clock.Instant
}

// census counts a medium's links, as of the last step.
type census struct {
	heard, up, sound, children int
	// wholeHellos means that some neighbour expects a whole hello each second.
	wholeHellos bool
}

// NewMedium returns a medium with no links, for one run of an agent.
func NewMedium(c *clock.Clock, i Interface, boot wire.BootID) *Medium {
	return &Medium{
		Interface: i, clock: c, tag: linkTag(boot, i.Address),
		greeter: greeter{quick: quickHellos, saidAt: c.Now - longestHelloInterval}, refreshAt: c.Now + refreshGap,
	}
}

// Step takes stock. It must come before the links are judged.
func (m *Medium) Step() {
	m.census = census{}
	working := false
	for _, l := range m.links {
		working = working || m.clock.Now-l.heardAt < HelloInterval/2
		if m.clock.Now-l.heardAt < earshot && !l.succeeded() {
			m.heard++
			m.wholeHellos = m.wholeHellos || l.wantsWholeHellos()
		}
		if l.up {
			m.up++
		}
		if l.up && l.Sound() {
			m.sound++
		}
		if l.role.Child {
			m.children++
		}
	}
	m.watchWeather()
	// A crowd that all spent such shares would collide, and so lose them.
	sharers := m.heard
	if working && m.settled() {
		sharers = min(sharers, company)
	}
	m.Budget.setShare(m.clock.Now, shareOf(sharers, m.children))
}

// Remove forgets a link.
func (m *Medium) Remove(l *Link) {
	m.links = slices.DeleteFunc(m.links, func(other *Link) bool { return other == l })
}

// Affords reports whether the budget has room, and if not, arranges to wake when it will.
func (m *Medium) Affords(worth Worth) bool {
	return (worth > Spare || m.clock.Due(m.spareAt)) && m.clock.Due(m.Budget.readyAt(m.clock.Now, worth))
}

// SpendMulticast reports whether a datagram of so many bytes may be sent to all, and if so charges for it.
func (m *Medium) SpendMulticast(size int, worth Worth) bool {
	return m.spend(attemptTime(size, basicMbit), worth)
}

func (m *Medium) spend(price time.Duration, worth Worth) bool {
	if !m.Affords(worth) {
		return false
	}
	m.Budget.charge(m.clock.Now, price, worth)
	if worth == Spare {
		m.spareAt = m.clock.Now + time.Duration(float64(price)*float64(1+min(m.heard, company))/spareShare)
	}
	return true
}
