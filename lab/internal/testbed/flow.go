//go:build linux

package testbed

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// Flow is a steady stream of numbered probes, and the record of their answers.
type Flow struct {
	conn *net.UDPConn
	stop context.CancelFunc
	done sync.WaitGroup

	mu     sync.Mutex
	probes []probeRecord
}

type probeRecord struct {
	sent, answered time.Time
	seenAs         netip.Addr
}

// StartFlow sends a probe at every interval, with that many bytes of payload or the fewest possible.
func StartFlow(trip Trip, interval time.Duration, size int) (*Flow, error) {
	conn, err := trip.From.ListenUDP(netip.AddrPortFrom(trip.From.source(trip.To), 0))
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	f := &Flow{conn: conn, stop: stop}
	f.done.Go(f.receive)
	f.done.Go(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for number := 0; ctx.Err() == nil; number++ {
			f.mu.Lock()
			f.probes = append(f.probes, probeRecord{sent: time.Now()})
			f.mu.Unlock()
			sendProbe(conn, number, size, trip.To)
			select {
			case <-ticker.C:
			case <-ctx.Done():
			}
		}
	})
	return f, nil
}

func (f *Flow) receive() {
	for {
		number, seenAs, err := readAnswer(f.conn)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		f.mu.Lock()
		if err == nil && number >= 0 && number < len(f.probes) && f.probes[number].answered.IsZero() {
			f.probes[number].answered, f.probes[number].seenAs = time.Now(), seenAs
		}
		f.mu.Unlock()
	}
}

// Close stops the flow. Its record stays.
func (f *Flow) Close() {
	f.stop()
	f.conn.Close()
	f.done.Wait()
}

// Tally sums up the probes sent since some moment, up to the last that was answered.
type Tally struct {
	Answered, Lost int
	// Outage is the longest wait, from sending a probe, for an answer to it or to a later one.
	Outage time.Duration
	// Steady is for how long answers have been coming since the last long wait.
	Steady time.Duration
	// SeenAs lists the addresses that the far end saw, with an entry for each change.
	SeenAs []netip.Addr
}

// hiccup is the longest wait for an answer that does not unsettle a flow.
const hiccup = 100 * time.Millisecond

// Since sums up the probes sent from that moment on.
func (f *Flow) Since(moment time.Time) Tally {
	f.mu.Lock()
	defer f.mu.Unlock()
	first, _ := slices.BinarySearchFunc(f.probes, moment, func(p probeRecord, t time.Time) int { return p.sent.Compare(t) })
	return tally(f.probes[first:])
}

func tally(probes []probeRecord) Tally {
	var t Tally
	var waitingSince, steadySince time.Time
	unanswered := 0
	for _, p := range probes {
		if unanswered == 0 {
			waitingSince = p.sent
		}
		if p.answered.IsZero() {
			unanswered++
			continue
		}
		wait := p.answered.Sub(waitingSince)
		if t.Answered == 0 || unanswered > 0 && wait > hiccup {
			steadySince = p.sent
		}
		t.Answered, t.Lost, unanswered = t.Answered+1, t.Lost+unanswered, 0
		t.Outage, t.Steady = max(t.Outage, wait), p.sent.Sub(steadySince)
		if len(t.SeenAs) == 0 || t.SeenAs[len(t.SeenAs)-1] != p.seenAs {
			t.SeenAs = append(t.SeenAs, p.seenAs)
		}
	}
	return t
}

// AwaitSteady waits until the probes sent from now on have been answered steadily for that long.
func (f *Flow) AwaitSteady(ctx context.Context, span time.Duration) error {
	now := time.Now()
	return Await(ctx, func() error {
		if t := f.Since(now); t.Answered == 0 || t.Steady < span {
			return fmt.Errorf("no steady answers for %v: %d probes were answered", time.Since(now).Round(time.Second), t.Answered)
		}
		return nil
	})
}

// Await calls check until it returns nil. If the context ends first, it returns check's last complaint.
func Await(ctx context.Context, check func() error) error {
	var complaint error
	for {
		began := time.Now()
		err := check()
		if err == nil {
			return nil
		}
		if ctx.Err() == nil || complaint == nil {
			complaint = err
		}
		select {
		case <-ctx.Done():
			return complaint
		// A costly check must leave the processor to the mesh.
		case <-time.After(min(50*time.Millisecond+2*time.Since(began), 300*time.Millisecond)):
		}
	}
}
