package segment

import (
	"context"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clients"
	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/agent/internal/sockets"
	"github.com/copse-mesh/copse/internal/wire"
)

// lookout runs the watch over the hosts on a goroutine of its own, so that their chatter never holds up the agent's loop.
type lookout struct {
	socket   *sockets.Frames
	sealer   *wire.Sealer
	watch    *clients.Watch
	scenes   latest.Value[clients.Scene]
	findings latest.Value[clients.Findings]

	sightings chan clients.Sighting
	bulletins chan sockets.Tapped
	done      <-chan struct{}
}

// take is called on each tap's goroutine.
func (l *lookout) take(frame sockets.Tapped) {
	s, ok := clients.Read(frame.Data)
	if !ok {
		if len(frame.Data) > 14 && frame.Data[12] == wire.EtherType>>8 {
			frame.Data = slices.Clone(frame.Data)
			select {
			case l.bulletins <- frame:
			case <-l.done:
			}
		}
		return
	}
	if s.Port, s.VLAN = frame.Index, frame.VLAN; frame.Kind == sockets.TapBridge && !frame.Outgoing {
		s.Port = clients.Elsewhere
	}
	select {
	case l.sightings <- s:
	case <-l.done:
	}
}

func (l *lookout) run(ctx context.Context) {
	var (
		scene             clients.Scene
		found             clients.Findings
		steppedAt, stepAt time.Duration
	)
	started, timer := time.Now(), time.NewTimer(0)
	defer timer.Stop()
	for {
		news := true
		select {
		case <-ctx.Done():
			return
		case scene = <-l.scenes:
			l.watch.SetScene(time.Since(started), scene)
		case s := <-l.sightings:
			news = l.watch.See(time.Since(started), s)
		case frame := <-l.bulletins:
			b, sealed := l.sealer.OpenBulletin(frame.Data)
			if news = sealed && frame.Kind == sockets.TapBulletins && b.From.Port == 0; news {
				l.watch.Hear(time.Since(started), b)
			} else if sealed && slices.ContainsFunc(scene.Ports, func(p clients.Port) bool { return p.Index == frame.Index }) {
				takeOver(l.socket, frame.Index, b)
			}
		case <-timer.C:
			steppedAt = time.Since(started)
			out := l.watch.Step(steppedAt)
			for _, query := range out.Queries {
				l.socket.Send(scene.Bridge, query)
			}
			if out.Bulletin != nil {
				l.socket.Send(scene.Bridge, l.sealer.SealBulletin(*out.Bulletin))
			}
			if !out.Equal(found) {
				found = out.Findings
				l.findings.Set(found)
			}
			news, stepAt = false, max(out.Wake, steppedAt+clients.StepGap)
			timer.Reset(stepAt - time.Since(started))
		}
		if soon := steppedAt + clients.StepGap; news && soon < stepAt {
			stepAt = soon
			timer.Reset(stepAt - time.Since(started))
		}
	}
}
