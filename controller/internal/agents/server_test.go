package agents

import (
	"context"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// bench is a server on pipes, so that tests can run on a fake clock. It is its own listener and handler.
type bench struct {
	net.Listener
	server                     *Server
	token                      wire.Token
	conns                      chan net.Conn
	sessions                   chan *Session
	received, closed, rejected atomic.Int32
}

func (b *bench) Accept() (net.Conn, error) {
	if conn, open := <-b.conns; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}
func (b *bench) Close() error                           { close(b.conns); return nil }
func (b *bench) Admit(s *Session, _ *wire.Report) error { b.sessions <- s; return nil }
func (b *bench) Receive(*Session, *wire.Report)         { b.received.Add(1) }
func (b *bench) Closed(*Session, error)                 { b.closed.Add(1) }
func (b *bench) Rejected(net.Addr, error)               { b.rejected.Add(1) }

func onBench(t *testing.T, test func(*testing.T, *bench)) {
	synctest.Test(t, func(t *testing.T) {
		key := wire.NewPrivateKey()
		b := &bench{token: wire.Token{Controller: key.Public()}, conns: make(chan net.Conn), sessions: make(chan *Session, 1)}
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		b.server = &Server{Key: key, Handler: b}
		go b.server.Serve(ctx, b)
		test(t, b)
	})
}

func (b *bench) dial() net.Conn {
	near, far := net.Pipe()
	b.conns <- far
	return near
}

func (b *bench) enrol(t *testing.T) (*wire.Channel, *Session) {
	channel, err := wire.Initiate(b.dial(), b.token, wire.NewPrivateKey())
	if err == nil {
		err = channel.Send(wire.Message{Report: &wire.Report{Name: "mast"}})
	}
	if err != nil {
		t.Fatal(err)
	}
	return channel, <-b.sessions
}

func TestIdleSocketsDoNotKeepAnAgentOut(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		for range maxHandshakes {
			b.dial()
		}
		began := time.Now()
		b.enrol(t)
		synctest.Wait()
		if waited := time.Since(began); waited != crowdedTime || b.rejected.Load() != 1 {
			t.Errorf("waited %v, and %d made room", waited, b.rejected.Load())
		}
		time.Sleep(handshakeTime)
		if got := b.rejected.Load(); got != maxHandshakes {
			t.Errorf("%d idle sockets were closed, want all", got)
		}
	})
}

func TestMessagesAreRationed(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		channel, _ := b.enrol(t)
		go func() {
			for channel.Send(wire.Message{}) == nil {
			}
		}()
		time.Sleep(50*messageInterval - 1)
		if got := b.received.Load(); got != messageBurst+50 {
			t.Errorf("took %d messages, want %d", got, messageBurst+50)
		}
	})
}

func TestSilentAgentIsDropped(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		channel, _ := b.enrol(t)
		began := time.Now()
		if m, err := channel.Receive(); err == nil || time.Since(began) != wire.SilenceLimit {
			t.Errorf("got %+v, %v after %v", m, err, time.Since(began))
		}
		if synctest.Wait(); b.closed.Load() != 1 {
			t.Error("the handler was not told")
		}
	})
}

func TestStalledAgentGetsOnlyTheLatestPlan(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		channel, session := b.enrol(t)
		for number := range uint64(100) {
			session.Send(wire.Message{Plan: &wire.Plan{ID: wire.PlanID{Number: number}}})
			synctest.Wait()
		}
		for _, want := range []uint64{0, 99} { // the first was already on its way
			if m, err := channel.Receive(); err != nil || m.Plan.ID.Number != want {
				t.Fatalf("got %+v, %v; want plan %d", m.Plan, err, want)
			}
		}
	})
}

func (*bench) KeyRequest(*Session, wire.KeyRequest) {}
func (*bench) Usages(*Session, wire.Usages)         {}
