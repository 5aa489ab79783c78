package engine

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"math"
	"time"

	"github.com/copse-mesh/copse/controller/internal/agents"
	"github.com/copse-mesh/copse/controller/internal/snapshot"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// Speed tests a path's hops, one way and one hop at a time, until ctx ends. Only one call may run
// at a time, or two tests would share the air. The results pass neither the loop nor the store.
func (e *Engine) Speed(ctx context.Context, order api.SpeedOrder) (*api.Speed, error) {
	speed, ends, err := e.View().SpeedPath(order)
	if err != nil {
		return nil, err
	}
	e.log.Info("testing the speed of a path", "from", speed.From.Name, "hops", len(speed.Hops))
	for i := range speed.Hops {
		hop := &speed.Hops[i]
		for side, way := range [...]**api.Throughput{&hop.Out, &hop.Back} {
			if hop.Untested != "" {
				break
			}
			if result, err := e.testOneWay(ctx, ends[i][side], ends[i][1-side]); err != nil {
				hop.Untested = err.Error()
			} else {
				*way, speed.Sent = throughput(result), speed.Sent+int64(result.Sent)*wire.SpeedPacket
			}
		}
	}
	return speed, nil
}

func (e *Engine) testOneWay(ctx context.Context, sender, receiver snapshot.TestEnd) (result wire.SpeedResult, err error) {
	var random [8]byte
	_, _ = rand.Read(random[:]) // never fails
	order := func(to, other snapshot.TestEnd) (wire.SpeedResult, error) {
		var session *agents.Session
		e.call(func(l *loop, _ time.Time) { session = l.sessions[to.ID] })
		if ctx.Err() != nil {
			return result, context.Cause(ctx)
		} else if session == nil {
			return result, fmt.Errorf("%s is not connected to the controller", to.Name)
		}
		answer, err := session.OrderSpeed(ctx, wire.SpeedOrder{
			Test: wire.SpeedTest(binary.BigEndian.Uint64(random[:])), Neighbour: other.ID, Link: to.Link, Send: to == sender,
		})
		if err != nil {
			return answer, fmt.Errorf("%s: %w", to.Name, err)
		} else if answer.NoLink {
			return answer, fmt.Errorf("%s has lost the link", to.Name)
		}
		return answer, nil
	}
	if _, err := order(receiver, sender); err != nil {
		return result, err
	}
	return order(sender, receiver)
}

func throughput(r wire.SpeedResult) *api.Throughput {
	if r.Known == 0 || r.Span <= 0 {
		return &api.Throughput{Loss: 1}
	}
	round := func(x float64) float64 { return math.Round(x*1000) / 1000 }
	return &api.Throughput{
		Mbit: round(float64(r.Timed) * wire.SpeedPacket * 8e-6 / r.Span.Seconds()),
		Loss: round(max(0, 1-float64(r.Arrived)/float64(r.Known))), AtLeast: r.Unfilled,
	}
}
