package agents

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

func TestInDoubtOnlyAPortalThatIsConnectedGoesUnanswered(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		portal, router := wire.NewPrivateKey(), wire.NewPrivateKey()
		greet := func(key wire.PrivateKey, wantAnswer bool) *wire.Channel {
			t.Helper()
			channel, err := wire.Initiate(b.dial(), b.token, key)
			if (err == nil) != wantAnswer {
				t.Fatalf("the greeting gave %v", err)
			}
			return channel
		}
		connect := func(key wire.PrivateKey) *wire.Channel {
			t.Helper()
			channel := greet(key, true)
			if err := channel.Send(wire.Message{Report: &wire.Report{Name: "mast", Portal: key == portal}}); err != nil {
				t.Fatal(err)
			}
			<-b.sessions
			synctest.Wait()
			return channel
		}
		channel := connect(portal)
		connect(router)
		greet(portal, true)

		b.server.SetDoubtful(true)
		greet(router, true)
		greet(portal, false)
		if m, err := channel.Receive(); err != nil || !m.Ping || channel.Send(wire.Message{}) != nil {
			t.Fatalf("got %+v, %v", m, err)
		}
		time.Sleep(pingInterval)
		// It has lost power since, and left its session open.
		greet(portal, false)
		time.Sleep(answerTime)
		synctest.Wait()
		connect(portal)
	})
}
