package agent

import (
	"context"
	"math"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/lasting"
	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/uplink"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// overlayProbeSize is about the bytes of one, there and back.
	overlayProbeSize = 400
	// drainCount is how often a drained gateway counts its connections.
	drainCount = 2 * time.Second
	// The overlay's packets are counted each overlayLook, and it is idle after overlayIdle without any.
	overlayLook, overlayIdle = 200 * time.Millisecond, time.Second
)

// steerer joins the keeper of connections to the kernel, whose table may be too long to read in the loop.
type steerer struct {
	keeper         lasting.Keeper
	steering       policy.Steering
	asked, counted latest.Value[*lasting.Census]
	trackResult
	// leaving means that the desired state sends users' packets out of the uplink, and
	// unswept that the flows from before must be forgotten once the kernel has it.
	leaving, unswept bool

	// carried is the overlay's count of packets, with the probes since. It last rose by more at usedAt.
	carried        uint32
	lookAt, usedAt clock.Instant

	drained    bool
	countAt    clock.Instant
	translated *uint32
}

func newSteerer(self wire.NodeID) steerer {
	return steerer{keeper: lasting.Keeper{Self: self}, asked: latest.New[*lasting.Census](), counted: latest.New[*lasting.Census]()}
}

func (a *agent) setUplink(verdict uplink.Verdict) {
	a.steerer.unswept = a.steerer.unswept || a.steerer.leaving && a.uplink.Lacking&^verdict.Lacking != 0
	a.uplink = verdict
	a.node.SetUplink(verdict.Grade, verdict.Lacking)
	a.install()
}

// steer reports whether the steering changed, and returns when it is next needed.
func (a *agent) steer(now clock.Instant) (changed bool, wake clock.Instant) {
	if a.Observe || !a.router.Steers() {
		return false, math.MaxInt64
	}
	s, overlay := &a.steerer, a.host.Named(driver.OverlayName)
	gateway, lacking := a.node.Gateway()
	out := s.keeper.Step(now, lasting.Situation{
		Gateway: gateway, Lacking: lacking, Planned: gateway != 0 && gateway == a.node.PlannedGateway(),
		Failure: a.node.Failure(), Restless: a.node.Restless(), Open: a.uplink.Works(), Idle: s.overlayIsIdle(now, a.kernel, overlay.Index),
	})
	s.steering = out.Steering
	for _, far := range out.Probes {
		if overlay.Running && !s.unable && a.node.SpendUpward(now, overlayProbeSize, neighbour.Repair) {
			s.carried++
			a.socket.SendEchoThrough(overlay.Index, driver.OverlayMAC(wire.NodeAddress(a.network, far)), wire.Answer{Sent: now, Via: lasting.ProbeTag(far)})
		}
	}
	s.ask(out.Census)
	s.sweep(now, gateway == a.self.ID, a.node.Installed())
	return out.Changed, min(out.Wake, s.countDrained(now, a.node.Drained() && a.router.IsGateway()))
}

func (s *steerer) overlayIsIdle(now clock.Instant, kernel *driver.Driver, index int) bool {
	if s.keeper.HasLeft() && now >= s.lookAt {
		if count, err := kernel.Packets(index); err != nil || count != s.carried {
			s.carried, s.usedAt = count, now
		}
		s.lookAt = now + overlayLook
	}
	return now-s.usedAt > overlayIdle
}

// sweep forgets the flows from before the router became a gateway, once its kernel is one.
func (s *steerer) sweep(now clock.Instant, leaving, installed bool) {
	s.unswept, s.leaving = leaving && (s.unswept || !s.leaving), leaving
	if s.unswept && installed {
		census := s.keeper.Census(now)
		census.Untranslated, s.unswept = true, false
		s.ask(census)
	}
}

// countDrained follows the connections of a drained gateway, and returns when it is next needed.
func (s *steerer) countDrained(now clock.Instant, drained bool) clock.Instant {
	if s.drained = drained; !drained {
		s.translated = nil
		return math.MaxInt64
	}
	if now >= s.countAt {
		s.ask(s.keeper.Census(now))
		s.countAt = now + drainCount
	}
	return s.countAt
}

// ask replaces a census that has not begun, and takes over its sweep.
func (s *steerer) ask(census *lasting.Census) {
	if census == nil {
		return
	}
	select {
	case waiting := <-s.asked:
		census.Untranslated = census.Untranslated || waiting.Untranslated
	default:
	}
	s.asked.Set(census)
}

func (s *steerer) take(census *lasting.Census) {
	s.keeper.Counted(census)
	if s.drained && !s.leaving && !census.Failed {
		s.translated = &census.Translated
	}
}

// count takes each census that is asked for, until the context ends.
func (s *steerer) count(ctx context.Context, current func() *policy.Router) {
	for {
		select {
		case <-ctx.Done():
			return
		case census := <-s.asked:
			router := *current()
			table, err := driver.OpenConnections()
			if err == nil {
				err = table.Sweep(func(c driver.Connection) bool { return census.Visit(router, c) })
				table.Close()
			}
			census.Failed = err != nil // the checkup names what the kernel lacks
			s.counted.Set(census)
		}
	}
}
