package clients

import (
	"net/netip"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
)

const (
	// maxAnswers are remembered, to be corrected.
	maxAnswers = 256
	// lockTime must pass first, as Linux ignores a second answer within a second. It allows for an instant's coarseness.
	lockTime = 2 * time.Second
)

// answers are the latest requests that were not flooded, as a ring.
type answers struct {
	ring []answer
	next int
}

type answer struct {
	question
	at second
	// wrong means that its binding has since been dropped.
	wrong bool
}

type question struct {
	key            key
	tag            Tag
	asker          MAC
	sender, target [16]byte
}

func (a *answers) add(now clock.Instant, q question) {
	latest := answer{question: q, at: secondOf(now)}
	for i := range a.ring {
		if a.ring[i].question == q {
			a.ring[i] = latest
			return
		}
	}
	if len(a.ring) < maxAnswers {
		a.ring = append(a.ring, latest)
		return
	}
	a.ring[a.next], a.next = latest, (a.next+1)%maxAnswers
}

func (a *answers) retract(k key) {
	for i := range a.ring {
		a.ring[i].wrong = a.ring[i].wrong || a.ring[i].key == k
	}
}

// askAgain repeats the requests that were wrongly answered, so that the real holders correct the askers' caches.
// It forgets those that a check has since covered, and reports whether any must wait.
func (d *Directory) askAgain(now clock.Instant) (waiting bool) {
	unconfirmed := checkGap + d.roll.gap() + d.patience() + lockTime + 2*StepGap
	for i, a := range d.answered.ring {
		switch age := a.at.age(now); {
		case a.wrong && age < lockTime:
			waiting = true
			continue
		case a.wrong && d.isOwn(a.asker): // to speak for one that has moved on would mislead the bridges
			request := Discovery{From: a.asker, Sender: netip.AddrFrom16(a.sender).Unmap(), Target: netip.AddrFrom16(a.target).Unmap()}.request(MAC{})
			d.bridge.Send(a.tag.on(request))
			copy(request[len(a.asker):], d.scene.MAC[:]) // or a switch would take the asker to be this way
			d.bridge.SendToPorts(a.tag.on(request))
		case !a.wrong && age <= unconfirmed:
			continue
		}
		d.answered.ring[i] = answer{}
	}
	return waiting
}
