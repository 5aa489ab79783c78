// Package agent is the daemon on each router. It finds neighbours, keeps the
// router in the mesh's trees with or without a controller, and follows the
// controller's plan where that is safe.
package agent

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/core"
	"github.com/copse-mesh/copse/agent/internal/hook"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/agent/internal/logging"
	"github.com/copse-mesh/copse/agent/internal/reconcile"
	"github.com/copse-mesh/copse/agent/internal/sampler"
	"github.com/copse-mesh/copse/agent/internal/segment"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/agent/internal/sockets"
	"github.com/copse-mesh/copse/agent/internal/sticky"
	"github.com/copse-mesh/copse/agent/internal/uplink"
	"github.com/copse-mesh/copse/agent/internal/wireless"
	"github.com/copse-mesh/copse/internal/wire"
)

// This package decides nothing. It wires internal/core to the sockets, the kernel and the flash.

// agent belongs to the goroutine that runs its loop. The others reach it through channels.
type agent struct {
	core    *core.Core
	log     logbook
	started time.Time
	self    wire.Peer
	// host is the view that the edge has last followed.
	host *host.View
	// root is what the uplinks' checker was last told.
	root bool

	keys       *wire.Keyring
	grants     store[core.Grant]
	sharesFile sharesFile
	settings   store[*core.Proven]
	assigned   *assignmentFile
	hook       *hook.Runner
	socket     *sockets.Socket
	segments   *segment.Set // nil unless the agent bridges
	sampler    *sampler.Sampler
	reconciler *reconcile.Reconciler
	channel    channel
	radios     wireless.Radios
	surveyor   surveyor

	// The checks of the uplink and of the router each follow the host.
	uplinkHost, examHost latest.Value[*host.View]
	uplinkVerdicts       latest.Value[uplink.Verdict]
	inService            latest.Value[bool]
	uplinkTrips          latest.Value[time.Duration]
	findings             latest.Value[[]string]
	uncounted, counted   latest.Value[*sticky.Census]
	statusRequests       chan chan<- []byte
}

// Run runs an agent until the context ends, and then removes what it installed.
// It fails only at the start, for bad settings or missing privileges. It waits
// for an interface or a controller that is missing.
func Run(ctx context.Context, config Config) error {
	logger := cmp.Or(config.Logger, slog.Default())
	return RunWithLog(ctx, config, func(level slog.Level, message string, fields ...string) {
		var attributes []slog.Attr
		for pair := range slices.Chunk(fields, 2) {
			attributes = append(attributes, slog.String(pair[0], pair[1]))
		}
		logger.LogAttrs(ctx, level, message, attributes...)
	})
}

// RunWithLog is [Run] for a small router's program, which is then built without slog's handlers. In place of
// [Config.Logger], it calls log, from several goroutines, with each message and its keys and values in turn.
func RunWithLog(ctx context.Context, config Config, log func(level slog.Level, message string, fields ...string)) error {
	a, err := open(config, log)
	if err != nil {
		return err
	}
	defer a.close()
	return a.run(ctx)
}

// identify returns the first settings, and all that the core needs from the flash.
func identify(config Config, log logging.Logger) (s *settings.Settings, c core.Config, err error) {
	// A router that has run before may have missed or lost a rotation, and only a running agent can ask for that.
	if c.Token, s, err = config.read(hasRun(config.StateDir)); err != nil {
		return nil, c, err
	}
	if c.Key, err = loadKey(config.StateDir, log); err != nil {
		return nil, c, err
	}
	c.Boot, s.ID = wire.BootID(rand.Uint64()), c.Key.Public().ID()
	s.Address = wire.NodeAddress(s.Network, s.ID)
	if c.Remote, err = config.resume(c.Token, s); err != nil {
		log.Warn("the stored settings are ignored", "error", err.Error())
	}
	return s, c, nil
}

func open(config Config, log logging.Logger) (*agent, error) {
	level := new(logLevel)
	level.set(config.LogLevel)
	log = level.filter(log)
	s, c, err := identify(config, log)
	if err != nil {
		return nil, err
	}
	level.set(s.LogLevel)
	a := &agent{
		log: logbook{Logger: log, level: level}, self: wire.Peer{ID: s.ID, Boot: c.Boot}, host: host.Read(s, nil),
		keys: wire.NewKeyring(c.Token.MeshKey), grants: newGrantStore(config.StateDir, c.Token), channel: channel{token: c.Token, key: c.Key}, radios: wireless.New(),
		uplinkHost: latest.New[*host.View](), examHost: latest.New[*host.View](), uplinkVerdicts: latest.New[uplink.Verdict](), uplinkTrips: latest.New[time.Duration](),
		findings: latest.New[[]string](), uncounted: latest.New[*sticky.Census](), counted: latest.New[*sticky.Census](),
		statusRequests: make(chan chan<- []byte), settings: newSettingsStore(config, c.Token), inService: latest.New[bool](),
	}
	if c.Stored, err = wire.ReadGrant(grantPath(config.StateDir), c.Token.Controller); err != nil {
		a.log.Warn("the stored mesh key is ignored, and will be asked for again", "error", err.Error())
	}
	if a.assigned, err = openAssignmentFile(config.StateDir, c.Token.Controller, s.ID); err != nil {
		a.log.Warn("the stored name and networks are ignored, and will be asked for again", "error", err.Error())
	}
	s, a.hook = s.Next(func(s *settings.Settings) { s.Assigned = a.assigned.held }), hook.New(config.Hook)
	a.sharesFile = newSharesFile(config.StateDir)
	c.FairShares = a.sharesFile.exists()
	a.socket, err = sockets.Open(sockets.Config{
		Self: a.self, Address: s.Address, Keys: a.keys, Founding: c.Token.Founding(), Echo: !s.Observe, Logger: a.log.Logger,
	})
	if err != nil {
		return nil, err
	}
	if a.reconciler, err = reconcile.Open(s.Owns); err != nil {
		a.socket.Close()
		return nil, err
	}
	kernel := a.reconciler.Kernel()
	a.sampler, a.surveyor, c.Echoes4 = sampler.New(kernel), newSurveyor(kernel, a.log.Logger), a.socket.Echoes4()
	if c.Crashed, err = kernel.Leftovers(); err == nil {
		a.core, err = core.New(c, s)
	}
	if err != nil {
		a.close()
		return nil, err
	}
	a.started, a.log.keys = time.Now(), a.core.Stored().Keys
	a.keys.Set(a.log.keys)
	a.log.Info("starting", "name", s.Name, "id", s.ID.String(), "address", s.Address.String(), "mode", string(s.Mode), "leftovers", strconv.FormatBool(c.Crashed))
	return a, nil
}

func (a *agent) close() {
	if a.segments != nil {
		a.segments.Close()
	}
	a.sampler.Close()
	a.reconciler.Close()
	a.socket.Close()
}

func (a *agent) run(ctx context.Context) error {
	working, finish := context.WithCancel(context.WithoutCancel(ctx))
	var workers sync.WaitGroup
	err := a.start(ctx, working, &workers)
	if err == nil {
		a.loop(ctx)
	}
	a.channel.close()
	finish()
	workers.Wait()
	if err != nil || a.host.Observe {
		return err
	}
	if err := a.reconciler.Clear(); err != nil {
		return fmt.Errorf("remove what was installed: %w", err)
	}
	a.log.Info("stopped")
	return nil
}

// start ends the control channel with the first context, while there are routes to carry its last packets.
func (a *agent) start(talking, working context.Context, workers *sync.WaitGroup) (err error) {
	if err := a.surveyor.watch(working, a.reconciler.RecheckRoutes); err != nil {
		return err
	}
	if a.host.Bridges() {
		if a.segments, err = segment.OpenSet(working, a.self, a.keys, a.surveyor.audit); err != nil {
			return err
		}
	}
	interfaces, err := a.reconciler.Kernel().Interfaces()
	if err != nil {
		return err
	}
	a.core.SetSurvey(a.now(), core.Survey{Interfaces: interfaces})
	if err := a.channel.open(talking, a.host.Settings, a.core.Stored().Manifest); err != nil {
		return err
	}
	checker := uplink.Checker{Host: a.uplinkHost, InService: a.inService, Report: a.uplinkVerdicts.Set, RoundTrip: a.uplinkTrips.Set}
	for _, work := range []func(context.Context){
		a.reconciler.Run, a.surveyor.run, checker.Run, a.grants.run, a.settings.run, a.assigned.run, a.hook.Run, a.keepSharesFile, a.examine, a.takeCensuses, a.serveStatus, a.pollRadios, a.watchDepartures,
	} {
		workers.Go(func() { work(working) })
	}
	go a.socket.Listen()
	return nil
}

// now is monotonic, so setting the clock changes nothing.
func (a *agent) now() clock.Instant { return time.Since(a.started) }
