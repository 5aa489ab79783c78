package agent

import (
	"cmp"
	"context"
	"sync"

	"github.com/copse-mesh/copse/agent/internal/control"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/internal/wire"
)

// channel is the client of the controller and, at a portal, the proxy for other routers'. It is made anew when the controller's addresses change.
type channel struct {
	*control.Client
	token wire.Token
	key   wire.PrivateKey

	hangUp  context.CancelFunc
	running sync.WaitGroup
	// connect is called with the first report, as each connection must begin with one.
	connect func()
	last    *wire.Report
}

// open replaces any earlier client. If it fails, the client works, but there is no proxy.
func (c *channel) open(ctx context.Context, s *settings.Settings, manifest wire.Manifest) error {
	c.close()
	ctx, c.hangUp = context.WithCancel(ctx)
	client := control.NewClient(c.token, c.key, s.Controllers...)
	if client.Manifest.Store(&manifest); c.Client != nil {
		client.Names.Store(c.Names.Load())
		client.States.Set(control.State{Problem: "the controller's address has changed"})
	}
	c.Client, c.connect = client, sync.OnceFunc(func() { c.running.Go(func() { client.Run(ctx) }) })
	if c.last != nil {
		c.report(c.last)
	}
	if !s.IsPortal() || s.Observe {
		return nil
	}
	proxy, err := control.NewProxy(ctx, s.Address, s.Network, client)
	if err == nil {
		c.running.Go(func() { proxy.Run(ctx) })
	}
	return err
}

func (c *channel) report(report *wire.Report) {
	c.last = report
	c.SetReport(report)
	c.connect()
}

// names is empty until the controller has sent some.
func (c *channel) names() wire.Names { return *cmp.Or(c.Names.Load(), new(wire.Names)) }

func (c *channel) close() {
	if c.hangUp != nil {
		c.hangUp()
		c.running.Wait()
	}
}
