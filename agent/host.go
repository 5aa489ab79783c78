package agent

import (
	"context"
	"time"

	"github.com/copse-mesh/copse/driver"
)

const (
	// resyncInterval catches the changes that the kernel does not announce.
	resyncInterval = 10 * time.Second
	// surveyGap merges a burst of events.
	surveyGap = 20 * time.Millisecond
)

// survey passes on a fresh view of the interfaces after each change.
func (a *agent) survey(ctx context.Context, changed <-chan struct{}) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-changed:
		case <-time.After(resyncInterval):
		}
		if interfaces, err := a.kernel.Interfaces(); err == nil {
			a.surveys.Set(interfaces)
		} else {
			a.log.Warn("cannot read the interfaces", "error", err)
		}
		time.Sleep(surveyGap)
	}
}

func (a *agent) setHost(interfaces []driver.Interface) {
	survey := a.host.Survey + 1
	a.host = a.router.ReadHost(interfaces)
	a.host.Survey, a.host.Ranges = survey, a.router.Ranges
	a.host.Problems = append(a.host.Problems, a.socket.Follow(a.host.Mesh)...)
	a.host.Problems = append(a.host.Problems, a.clients.Follow(a.now(), a.host)...)
	a.node.SetInterfaces(a.now(), a.host.Mesh)
	a.node.SetIPv4(a.socket.HasEcho4() && a.router.OwnAddress(a.host, false).IsValid())
	a.followRadios()
	a.uplinkHost.Set(a.host)
	a.install()
}
