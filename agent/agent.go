// Package agent is the daemon on each router. It finds neighbours, keeps the
// router in the mesh's trees with or without a controller, and follows the
// controller's plan where that is safe.
package agent

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/copse-mesh/copse/agent/internal/bridging"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/control"
	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/revision"
	"github.com/copse-mesh/copse/agent/internal/sockets"
	"github.com/copse-mesh/copse/agent/internal/traffic"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/agent/internal/uplink"
	"github.com/copse-mesh/copse/agent/internal/wireless"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// identity is what never changes during a run.
type identity struct {
	Config
	token   wire.Token
	self    wire.Peer
	network netip.Prefix
	address netip.Addr
	router  policy.Router
}

func (id identity) bridges() bool { return id.token.Mode == wire.ModeBridge && !id.Observe }

// agent belongs to the goroutine that runs its loop. The others reach it through channels.
type agent struct {
	identity
	log     *slog.Logger
	started time.Time
	crashed bool
	// router is the identity's, with any ranges added since. shared is its copy for other goroutines.
	router policy.Router
	shared atomic.Pointer[policy.Router]
	keys   keys

	node      *protocol.Node
	socket    *sockets.Socket
	kernel    *driver.Driver
	installer *installer
	client    *control.Client

	surveys        latest.Value[[]driver.Interface]
	uplinkHost     latest.Value[policy.Host]
	uplinkVerdicts latest.Value[uplink.Verdict]
	checkups       latest.Value[[]string]
	uplinkTrips    latest.Value[time.Duration]
	statusRequests chan chan<- []byte

	host     policy.Host
	findings []string
	uplink   uplink.Verdict
	steerer  steerer
	traffic  traffic.Meter
	gauge    traffic.Gauge
	portal   control.Portal
	reporter reporter
	radios   wireless.Radios
	wireless wireless.Reading
	clients  bridging.Clients
	// installing is the last revision handed to the installer, and installErr what it last said.
	installing revision.Number
	installErr error
	// tried is the plan last received, and applied the last that was followed.
	tried, applied wire.PlanID
}

// Run runs an agent until the context ends, and then removes what it installed.
// It fails only at the start, for bad settings or missing privileges. It waits
// for an interface or a controller that is missing.
func Run(ctx context.Context, config Config) error {
	id, key, err := identify(config)
	if err != nil {
		return err
	}
	keys, err := newKeys(id, key)
	if err != nil {
		return err
	}
	socket, err := sockets.Open(sockets.Config{
		Self: id.self, Address: id.address, Keys: keys.ring, Founding: id.token.Founding(), Logger: id.Logger,
		Echo: !id.Observe, Echo4: !id.Observe && id.router.Serves(false),
	})
	if err != nil {
		return err
	}
	defer socket.Close()
	kernel, err := driver.Open(id.router.Owns)
	if err != nil {
		return err
	}
	defer kernel.Close()
	forTracker, err := driver.Open(id.router.Owns)
	if err != nil {
		return err
	}
	defer forTracker.Close()
	crashed, err := kernel.Leftovers()
	if err != nil {
		return err
	}

	a := &agent{
		identity: id, router: id.router, keys: keys, log: id.Logger, started: time.Now(), crashed: crashed,
		node: protocol.New(protocol.Config{
			Self: id.self, Mode: id.token.Mode, Network: id.network, Observe: id.Observe, Crashed: crashed,
		}, protocol.Settings{Ranges: id.token.Ranges, Prefixes: id.Prefixes, NeverRelay: id.NeverBridge}),
		socket: socket, kernel: kernel, installer: newInstaller(id, kernel, forTracker),
		client:  control.NewClient(id.token, key, id.controllers()...),
		surveys: latest.New[[]driver.Interface](), uplinkHost: latest.New[policy.Host](), uplinkVerdicts: latest.New[uplink.Verdict](),
		uplinkTrips:    latest.New[time.Duration](),
		statusRequests: make(chan chan<- []byte), radios: wireless.New(), checkups: latest.New[[]string](),
		uplink: uplink.Verdict{Grade: tree.GradeNone}, traffic: traffic.Meter{Ranges: id.token.Ranges}, steerer: newSteerer(id.self.ID),
	}
	a.shared.Store(&id.router)
	a.reportGrant(keys.reported)
	a.node.SetRevoked(0, a.keys.shun(nil))
	a.log.Info("starting", "name", id.Name, "id", id.self.ID, "address", id.address, "mode", id.token.Mode, "leftovers", crashed)
	return a.run(ctx)
}

func identify(config Config) (id identity, key wire.PrivateKey, err error) {
	if id, err = resolve(config); err != nil {
		return id, key, err
	}
	if key, err = loadKey(config.StateDir); err != nil {
		return id, key, err
	}
	id.self = wire.Peer{ID: key.Public().ID(), Boot: wire.BootID(rand.Uint64())}
	id.address = wire.NodeAddress(id.network, id.self.ID)
	id.router.ID, id.router.Address = id.self.ID, id.address
	return id, key, nil
}

// resolve returns the part of the identity that does not depend on the router's key.
func resolve(config Config) (id identity, err error) {
	if id.token, err = config.readToken(); err != nil {
		return id, err
	}
	if id.Config, err = config.complete(id.token); err != nil {
		return id, err
	}
	id.network = id.token.Network()
	id.router = policy.Router{
		Mode: id.token.Mode, Network: id.network, Ranges: id.token.Ranges,
		Prefixes: id.Prefixes, Interfaces: id.Interfaces, Uplink: id.Uplink, Bridge: id.Bridge, MakesBridge: config.Bridge == "",
		InterfaceCosts: id.InterfaceCosts, Neighbours: id.Neighbours, GuardsUplink: id.GuardUplink,
	}
	return id, nil
}

func (a *agent) run(ctx context.Context) error {
	// The control channel ends first, while there are routes to carry its last packets.
	talking, hangUp := context.WithCancel(ctx)
	working, finish := context.WithCancel(context.WithoutCancel(ctx))
	var workers sync.WaitGroup
	err := a.start(talking, working, &workers)
	if err == nil {
		a.loop(ctx)
		a.gauge.Close()
		a.traffic.Close()
	}
	hangUp()
	finish()
	workers.Wait()
	if err != nil || a.Observe {
		return err
	}
	if err := a.installer.clear(); err != nil {
		return fmt.Errorf("remove what was installed: %w", err)
	}
	a.log.Info("stopped")
	return nil
}

func (a *agent) start(talking, working context.Context, workers *sync.WaitGroup) error {
	hostChanged := latest.New[struct{}]()
	if err := driver.Watch(working, func() { hostChanged.Set(struct{}{}) }, a.installer.recheckRoutes); err != nil {
		return err
	}
	if a.bridges() {
		if err := a.clients.Start(working, a.router, a.self, a.keys.ring, a.crashed, func() { hostChanged.Set(struct{}{}) }); err != nil {
			return err
		}
	}
	interfaces, err := a.kernel.Interfaces()
	if err != nil {
		return err
	}
	a.setHost(interfaces)
	a.client.SetReport(a.report(a.node.Status()))

	if a.Controller != "" && !a.Observe {
		relay, err := control.NewRelay(talking, a.address, a.network, a.client)
		if err != nil {
			return err
		}
		workers.Go(func() { relay.Run(talking) })
	}
	if a.Uplink != "" {
		checker := uplink.Checker{Router: a.router, Targets: a.UplinkChecks, Host: a.uplinkHost, Report: a.uplinkVerdicts.Set, RoundTrip: a.uplinkTrips.Set}
		workers.Go(func() { checker.Run(working) })
	}
	workers.Go(func() { a.survey(working, hostChanged) })
	workers.Go(func() { a.examine(working) })
	workers.Go(func() { a.steerer.count(working, a.shared.Load) })
	workers.Go(func() { a.storeGrants(working) })
	workers.Go(func() { a.installer.run(working) })
	workers.Go(func() { a.client.Run(talking) })
	workers.Go(func() { a.radios.WatchDepartures(working, a.log) })
	workers.Go(func() { a.serveStatus(working) })
	workers.Go(func() { a.pollRadios(working) })
	go a.socket.Listen(working)
	return nil
}

// now is monotonic, so setting the clock changes nothing.
func (a *agent) now() clock.Instant { return time.Since(a.started) }
