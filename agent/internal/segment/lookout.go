package segment

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clients"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/agent/internal/sockets"
	"github.com/copse-mesh/copse/internal/wire"
)

// learnedQueue is how many of the bridge's discoveries may wait. The next census finds those that were dropped.
const learnedQueue = 256

// lookout runs the watch over the hosts, and their directory, on a goroutine of its own, so that their chatter never holds up the agent's loop.
type lookout struct {
	bridge    *bridge
	sealer    *wire.Sealer
	watch     *clients.Watch
	directory *clients.Directory
	scenes    latest.Value[clients.Scene]
	findings  latest.Value[clients.Findings]

	// A tap lends its frame, and waits until that is returned.
	tapped   chan sockets.Tapped
	returned chan struct{}
	learned  chan learning
	queries  chan query
	// done is closed when the lookout is to end, and ended when it has.
	done, ended chan struct{}
}

type learning struct {
	port int
	host clients.MAC
}

type query struct {
	wire.ClientQuery
	answer chan<- []wire.Client
}

func newLookout(self wire.Peer, keys *wire.Keyring, b *bridge, findings latest.Value[clients.Findings]) *lookout {
	watch := clients.New(self)
	return &lookout{
		bridge: b, sealer: keys.Sealer(), watch: watch, directory: clients.NewDirectory(watch, b), scenes: latest.New[clients.Scene](), findings: findings,
		tapped: make(chan sockets.Tapped), returned: make(chan struct{}), learned: make(chan learning, learnedQueue), queries: make(chan query),
		done: make(chan struct{}), ended: make(chan struct{}),
	}
}

// take is called on each tap's goroutine.
func (l *lookout) take(frame sockets.Tapped) {
	select {
	case l.tapped <- frame:
		<-l.returned
	case <-l.done:
	}
}

func (l *lookout) learn(port int, host clients.MAC) {
	select {
	case l.learned <- learning{port, host}:
	default:
	}
}

// clients may be called on any goroutine.
func (l *lookout) clients(q wire.ClientQuery) []wire.Client {
	answer := make(chan []wire.Client, 1)
	select {
	case l.queries <- query{q, answer}:
		return <-answer
	case <-l.done:
		return nil
	}
}

func (l *lookout) run() {
	defer close(l.ended)
	defer l.bridge.close()
	var (
		found             clients.Findings
		steppedAt, stepAt clock.Instant
	)
	started, timer, attendance := time.Now(), time.NewTimer(0), time.NewTicker(attendGap)
	defer timer.Stop()
	defer attendance.Stop()
	for {
		news := false
		select {
		case <-l.done:
			return
		case scene := <-l.scenes:
			now := time.Since(started)
			l.watch.SetScene(now, l.bridge.follow(scene))
			l.directory.Follow(now)
			l.bridge.attend(now)
			news = true
		case <-attendance.C:
			l.bridge.attend(time.Since(started))
			l.bridge.offerExit(l.directory.ToReleased())
		case frame := <-l.tapped:
			news = l.read(time.Since(started), frame)
			l.returned <- struct{}{}
		case at := <-l.learned:
			if news = l.directory.Learned(time.Since(started), at.port, at.host); l.serves(at.port) {
				l.bridge.greet(at.port, at.host)
			}
		case q := <-l.queries:
			q.answer <- l.directory.Clients(time.Since(started), q.ClientQuery)
			news = true
		case <-timer.C:
			steppedAt = time.Since(started)
			next, wake := l.step(steppedAt)
			if !next.Equal(found) {
				found = next
				l.findings.Set(found)
			}
			stepAt = max(wake, steppedAt+clients.StepGap)
			timer.Reset(stepAt - time.Since(started))
		}
		if soon := steppedAt + clients.StepGap; news && soon < stepAt {
			stepAt = soon
			timer.Reset(stepAt - time.Since(started))
		}
	}
}

func (l *lookout) serves(port int) bool {
	return slices.ContainsFunc(l.bridge.scene.Ports, func(p clients.Port) bool { return p.Index == port })
}

// read reports whether a frame is worth a step.
func (l *lookout) read(now clock.Instant, frame sockets.Tapped) (news bool) {
	if frame.Kind == sockets.TapHeld {
		if frame.Outgoing && now >= l.bridge.servesUntil {
			return false // the bridge has flooded it
		}
		return l.directory.Serve(now, clients.Held{Frame: frame.Data, Tag: clients.Tag(frame.Tag), Own: frame.Outgoing})
	}
	if len(frame.Data) > 14 && frame.Data[12] == wire.EtherType>>8 {
		return l.hear(now, frame)
	}
	port, vlan := frame.Index, l.bridge.frames.VLANs.InTunnels(frame.Index, clients.Tag(frame.Tag).VLAN())
	if frame.Kind == sockets.TapBridge && !frame.Outgoing {
		port = clients.Elsewhere
	}
	if m, ok := clients.ReadDiscovery(frame.Data); ok {
		news = l.directory.Observe(now, port, vlan, m)
	}
	s, ok := clients.Read(frame.Data)
	s.Port, s.VLAN = port, vlan
	return ok && l.watch.See(now, s) || news
}

// hear takes another agent's frame.
func (l *lookout) hear(now clock.Instant, frame sockets.Tapped) (news bool) {
	crossed := frame.Kind == sockets.TapBulletins
	if roster, sealed := l.sealer.OpenRoster(frame.Data); sealed && crossed {
		l.directory.Hear(now, roster)
		return true
	}
	b, sealed := l.sealer.OpenBulletin(frame.Data)
	if news = sealed && crossed && b.From.Port == 0; news {
		l.watch.Hear(now, b)
	} else if sealed && l.serves(frame.Index) {
		takeOver(l.bridge.frames, frame.Index, b)
	}
	return news
}

func (l *lookout) step(now clock.Instant) (_ clients.Findings, wake clock.Instant) {
	out, listed := l.watch.Step(now), l.directory.Step(now)
	for _, query := range out.Queries {
		l.bridge.frames.Send(l.bridge.scene.Bridge, query)
	}
	if out.Bulletin != nil {
		l.bridge.frames.Send(l.bridge.scene.Bridge, l.sealer.SealBulletin(*out.Bulletin))
	}
	for _, roster := range listed.Rosters {
		l.bridge.Send(l.sealer.SealRoster(roster))
	}
	out.Clients, out.Problems = listed.Clients, append(out.Problems, listed.Problems...)
	return out.Findings, min(out.Wake, listed.Wake)
}
