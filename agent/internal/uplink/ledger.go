package uplink

import (
	"net/netip"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// probeMemory covers a queue of some seconds, in which answers come long after they were given up.
const probeMemory = 8 * time.Second

// A question is one thing that probes find out: whether a range is carried, by its index, or one of these.
type question uint8

const (
	askIPv4 question = wire.MaxRanges + iota
	askIPv6
	// askDecoy goes to nobody's address. Whoever answers is the mesh itself, or answers in others' names.
	askDecoy
	// askSuspect pings a host that users cannot connect to.
	askSuspect
	questions
)

func askFamily(ipv6 bool) question {
	if ipv6 {
		return askIPv6
	}
	return askIPv4
}

// probe is a TCP SYN or, if its target has no port, a ping. With no source, the kernel chooses.
type probe struct {
	id       uint16
	question question
	source   netip.Addr
	target   netip.AddrPort
}

func (p probe) ipv6() bool { return p.target.Addr().Is6() }

type reply uint8

const (
	noReply reply = iota
	echoed
	accepted
	refused
	// bounced is the way in which every router of the mesh refuses the decoy. It bears no id.
	bounced
	replies
)

type answer struct {
	id    uint16
	reply reply
}

type entry struct {
	probe
	sentAt time.Duration
	reply  reply
	// inSilence means that nothing was coming back when it left, so that its loss says nothing new.
	inSilence bool
}

// ledger holds the recent probes, in the order of their ids.
type ledger struct {
	entries []entry
	// judged counts those at the front whose time is up.
	judged int
	nextID uint16
}

func (l *ledger) add(e entry) probe {
	e.id = l.nextID
	l.nextID++
	l.entries = append(l.entries, e)
	return e.probe
}

// answer returns the probe, unless that is forgotten or was answered before.
func (l *ledger) answer(a answer) (entry, bool) {
	i := len(l.entries) - int(l.nextID-a.id)
	if i < 0 || i == len(l.entries) || l.entries[i].reply != noReply {
		return entry{}, false
	}
	l.entries[i].reply = a.reply
	return l.entries[i], true
}

// close returns, once each, the probes that have had their time to be answered.
func (l *ledger) close(now, patience time.Duration) []entry {
	for l.judged > 0 && now-l.entries[0].sentAt > probeMemory {
		l.entries, l.judged = l.entries[1:], l.judged-1
	}
	first := l.judged
	for l.judged < len(l.entries) && now-l.entries[l.judged].sentAt >= patience {
		l.judged++
	}
	return l.entries[first:l.judged]
}
