package clients

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/internal/wire"
)

// A binding is used at once, and checked afterwards: the holder's router asks the holder, and confirms it in a roster. One that
// is not confirmed is dropped, and the requests that it answered are then flooded after all. So a lost frame costs only a flood,
// and a host whose address nobody wants is not woken.
const (
	// checkGap is the least time between two checks of a binding.
	checkGap = 3 * time.Second
	// A holder is asked probeTries times, and has probePatience to answer.
	probeTries, probePatience = 3, 2 * time.Second
	// A host that has never answered may ignore probes. It keeps its address for muteMemory after each claim.
	muteMemory = 30 * time.Second
	// While maxChecks run, requests that would take another are flooded.
	maxChecks = 2048
)

type check struct {
	// at is when a running check fails, or when the next may begin.
	at clock.Instant
	// wanted means that the binding has been used since the last check began.
	wanted, running bool
	// tries counts the probes, or the rosters that have told of the doubt.
	tries uint8
	// asked means that another router waits for the outcome, and owed that a confirmation waits for a roster.
	asked, owed bool
}

// doubt reports false if there is no room for the check.
func (d *Directory) doubt(now clock.Instant, k key) bool {
	if d.checks[k] == nil {
		if len(d.checks) >= maxChecks {
			return false
		}
		d.checks[k] = &check{at: now}
	}
	d.checks[k].wanted = true
	return true
}

func (c *check) begin() { c.wanted, c.running, c.tries, c.at = false, true, 0, clock.Never }

func (d *Directory) confirm(now clock.Instant, k key) {
	c := d.checks[k]
	if c == nil {
		return
	}
	if d.isOwn(d.bindings[k].holder) {
		c.wanted = false // this is the holder's own word, and so is later than every use
	}
	if c.asked {
		c.asked, c.owed, d.roll.owed = false, true, true
	}
	c.running, c.at = false, now+checkGap
}

func (d *Directory) runChecks(now clock.Instant) {
	for k, c := range d.checks {
		b := d.bindings[k]
		if !c.running && now >= c.at && c.wanted {
			c.begin()
		}
		switch {
		case !c.running:
			if now >= c.at && !c.owed {
				delete(d.checks, k)
			}
		case now >= c.at:
			d.unbind(k)
		case !d.isOwn(b.holder):
			if c.tries == 0 {
				d.roll.owed = true
			}
		case b.holder == d.scene.MAC:
			if address := b.place().address; address.IsLinkLocalUnicast() || slices.Contains(d.scene.Addresses, address) {
				d.confirm(now, k)
			} else {
				d.unbind(k)
			}
		case c.tries < probeTries:
			c.tries, c.at = c.tries+1, min(c.at, now+probePatience)
			d.probe(b)
			if b.proof == claimed && b.heardAt.age(now) < muteMemory {
				d.confirm(now, k)
			}
		}
	}
}

func (d *Directory) probe(b binding) {
	d.bridge.Send(d.scene.query(b.holder, b.place()))
}

// digest names a binding in six bytes.
func digest(k key, holder MAC) (subject [6]byte) {
	be.PutUint32(subject[:], uint32(k))
	be.PutUint16(subject[4:], uint16(wire.Mix(number(holder))))
	return subject
}

func number(mac MAC) uint64 { return uint64(be.Uint16(mac[:]))<<32 | uint64(be.Uint32(mac[2:])) }

// patience is the wait for a confirmation, which the holder's router may have to keep for its next turn.
func (d *Directory) patience() time.Duration { return StepGap + probePatience + d.roll.gap() }

func (d *Directory) told(now clock.Instant, c *check) { c.tries, c.at = 1, now+d.patience() }

// hearCheck takes another router's doubt or confirmation.
func (d *Directory) hearCheck(now clock.Instant, e wire.Entry) {
	k := key(be.Uint32(e.Subject[:]))
	b, known := d.bindings[k]
	if !known || digest(k, b.holder) != e.Subject {
		return
	}
	switch c, own := d.checks[k], d.isOwn(b.holder); {
	case e.Says == wire.SaysConfirms:
		if !own {
			d.confirm(now, k)
		}
	case own:
		if d.doubt(now, k) {
			if c = d.checks[k]; !c.running {
				c.begin()
			}
			c.asked = true
		}
	case c != nil && (c.running && c.tries == 0 || !c.running && c.wanted):
		c.begin() // one doubt serves all routers
		d.told(now, c)
	}
}
