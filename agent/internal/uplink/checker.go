package uplink

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/driver"
)

// Verdict is the state of an uplink.
type Verdict struct {
	Up bool
	// Problem says why it is not up.
	Problem string
}

// Checker watches one uplink.
type Checker struct {
	Name string
	// Targets are pinged through the uplink, and one answer is enough. With
	// none, the uplink's own routers are.
	Targets []netip.Addr
	// Interface delivers each new description of the uplink; the zero value if it is missing.
	Interface <-chan driver.Interface
	// Report is called with each change.
	Report func(Verdict)
	// RoundTrip, if set, is called with the time that each answer took.
	RoundTrip func(time.Duration)
}

// Run checks until the context ends.
func (c Checker) Run(ctx context.Context) {
	var (
		started = time.Now()
		answers = make(chan struct{}, 1)
		timer   = time.NewTimer(time.Hour)
		state   health
		link    driver.Interface
		pings   *pinger
		last    Verdict
		sent    time.Time
	)
	defer timer.Stop()
	defer func() { pings.close() }()
	for {
		select {
		case <-ctx.Done():
			return
		case <-answers:
			if c.obstacle(link) == "" {
				state.answer(time.Since(started))
			}
			if c.RoundTrip != nil {
				c.RoundTrip(time.Since(sent))
			}
		case next := <-c.Interface:
			if next.Index != link.Index || c.obstacle(link) != "" {
				pings.close()
				pings = newPinger(next.Index, answers)
				timer.Reset(0)
			}
			link = next
		case <-timer.C:
			if c.obstacle(link) == "" {
				sent = time.Now()
				pings.send(c.targets(link))
			}
			timer.Reset(state.tick(time.Since(started)))
		}
		verdict := Verdict{Problem: c.obstacle(link)}
		if verdict.Problem != "" {
			state.fail(time.Since(started))
		} else if verdict.Up = state.up; !state.up {
			verdict.Problem = c.explain(state, link, time.Since(started))
		}
		if verdict != last {
			last = verdict
			c.Report(verdict)
		}
	}
}

// obstacle says why the uplink cannot work, whatever the pings say.
func (c Checker) obstacle(link driver.Interface) string {
	switch {
	case link.Index == 0:
		return fmt.Sprintf("uplink %s does not exist", c.Name)
	case !link.Running:
		return fmt.Sprintf("uplink %s is down", c.Name)
	case len(link.Routers) == 0:
		return fmt.Sprintf("uplink %s has no default route in the main table", c.Name)
	}
	return ""
}

func (c Checker) explain(state health, link driver.Interface, now time.Duration) string {
	switch {
	case state.answering:
		return fmt.Sprintf("uplink %s works again, and is held down until it is steady", c.Name)
	case now < silenceLimit:
		return ""
	case len(c.Targets) == 0:
		return fmt.Sprintf("uplink %s: its router %v does not answer pings; if it never does, give --uplink-check", c.Name, c.targets(link))
	}
	return fmt.Sprintf("uplink %s: no answer from %v", c.Name, c.Targets)
}

func (c Checker) targets(link driver.Interface) []netip.Addr {
	if len(c.Targets) > 0 {
		return c.Targets
	}
	return slices.DeleteFunc(slices.Clone(link.Routers), func(router netip.Addr) bool { return !router.IsValid() })
}
