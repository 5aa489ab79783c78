package agent

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/agentflags"
	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestMain(m *testing.M) { os.Exit(sandboxtest.Main(m)) }

// effect is a setting, and a sign of it in the kernel, the log or a report. One that begins with ! must go.
type effect struct {
	mode          wire.Mode
	setting, sign string
	// lingers means that the sign outlasts the setting.
	lingers bool
}

var effects = []effect{
	{wire.ModeRoute, "location=52.5,13.25", "Latitude:52.5", false},
	{wire.ModeRoute, "interface=mesh1", "iif mesh1", false},
	{wire.ModeRoute, "interface=mesh1", "mesh1 has joined " + wire.Group.String(), true},
	{wire.ModeRoute, "neighbour=fe80::77%mesh0", "fe80::77 dev mesh0", true},
	{wire.ModeRoute, "prefix=10.64.2.0/24", "10.64.2.0/24", false},
	{wire.ModeRoute, "lan=br1", "Interface:br1 Guest:false", false},
	{wire.ModeRoute, "guest-lan=br1", "Interface:br1 Guest:true", false},
	{wire.ModeRoute, "uplink=", "!this router is the gateway", false},
	{wire.ModeRoute, "uplink=wan2", "wan2, in use", false},
	{wire.ModeRoute, "uplink-backup=true", "Backup:true", false},
	{wire.ModeRoute, "uplink-capacity=77", "Capacity:77", false},
	{wire.ModeRoute, "guard-uplink=true", "172.16.0.0/12", false},
	{wire.ModeRoute, "uplink-check=192.0.2.77", "192.0.2.77 dev wan", true},
	{wire.ModeRoute, "never-bridge=true", "NeverBridge:true", false},
	{wire.ModeRoute, "bridge-cost=7", "BridgeCost:7", false},
	{wire.ModeRoute, "controller=127.0.0.1:7472", "connected at 127.0.0.1:7472", false},
	{wire.ModeRoute, "log-level=debug", "logged DEBUG", false},
	{wire.ModeBridge, "bridge=br1", `"port1"`, false},
	{wire.ModeBridge, "segment=guests=br1", `"port1"`, false},
	{wire.ModeBridge, "guard-clients=false", `!"port0"`, false},
	{wire.ModeBridge, "trusted-port=port0", `!"port0"`, false},
	{wire.ModeBridge, "gateway-address=10.9.0.1/16", "local 10.9.0.1", false},
}

func TestEverySettableFlagHasAnEffectToLookFor(t *testing.T) {
	// These need a neighbour, and have tests in lab/test/rollout.
	elsewhere := []string{"interface-cost", "local-multicast"}
	for _, f := range agentflags.Table {
		shown := slices.ContainsFunc(effects, func(e effect) bool { return wire.Setting(e.setting).Flag() == f.Name })
		if f.Reach != agentflags.OnRouter && !shown && !slices.Contains(elsewhere, f.Name) {
			t.Errorf("nothing shows that --%s takes effect in a running agent", f.Name)
		}
	}
}

// bench plays the controller of one real agent.
type bench struct {
	*testing.T
	ctx   context.Context
	agent *agent

	mu      sync.Mutex // guards the rest
	channel *wire.Channel
	address string
	report  wire.Report
	logged  string
}

func (b *bench) run(program, line string) string {
	printed, err := exec.Command(testenv.Program(b.T, program, map[string]string{"ip": "iproute2", "nft": "nftables"}[program]), strings.Fields(line)...).CombinedOutput()
	if err != nil && !strings.Contains(line, "show") && program == "ip" { // a table that is empty does not exist, and a listing may be interrupted
		b.Fatalf("%s %s: %v: %s", program, line, err, printed)
	}
	return string(printed)
}

func (b *bench) listen(address string, token wire.Token, key wire.PrivateKey) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = listener.Close() })
	serve := func(conn net.Conn) {
		defer conn.Close()
		channel, err := wire.Accept(conn, token.MeshKey, key)
		for err == nil {
			var m wire.Message
			if m, err = channel.Receive(); m.Report != nil {
				b.mu.Lock()
				b.channel, b.address, b.report = channel, address, *m.Report
				b.mu.Unlock()
			}
		}
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go serve(conn)
		}
	}()
}

func newBench(t *testing.T, mode wire.Mode) *bench {
	sandboxtest.Require(t)
	ctx, stop := context.WithTimeout(t.Context(), 2*time.Minute)
	b := &bench{T: t, ctx: ctx}
	for _, name := range []string{"mesh0", "mesh1", "wan", "wan2", "port0", "port1"} {
		b.run("ip", "link add name "+name+"-end up type veth peer name "+name)
		b.run("ip", "link set "+name+" up")
		t.Cleanup(func() { b.run("ip", "link delete "+name) })
	}
	for _, line := range []string{
		"address add 192.0.2.2/24 dev wan", "route add default dev wan", "address add 198.51.100.2/24 dev wan2", "route add default dev wan2 metric 9",
		"address add fe80::1/64 dev mesh0 nodad", "address add fe80::1/64 dev mesh1 nodad",
		"link add br0 up type bridge", "link set port0 master br0", "link add br1 up type bridge", "link set port1 master br1",
	} {
		b.run("ip", line)
	}
	t.Cleanup(func() { _, _ = b.run("ip", "link delete br0"), b.run("ip", "link delete br1") })

	config, key := soundConfig(t), wire.NewPrivateKey()
	token := wire.Token{MeshKey: wire.NewMeshKey(), Controller: key.Public(), Mode: mode, Ranges: []netip.Prefix{netip.MustParsePrefix("10.64.0.0/16")}}
	if config.Uplink, config.Controller, config.LogLevel = "wan", "127.0.0.1:7471", "info"; mode == wire.ModeBridge {
		config.Bridge, config.GuardClients = "br0", true
	}
	b.listen("127.0.0.1:7471", token, key)
	b.listen("127.0.0.1:7472", token, key)
	err := wire.ReplaceSecret(config.TokenFile, token.Encode())
	if err == nil {
		b.agent, err = open(config, func(level slog.Level, _ string, _ ...string) {
			b.mu.Lock()
			defer b.mu.Unlock()
			b.logged += "logged " + level.String() + "\n"
		})
	}
	if err != nil {
		t.Fatal(err)
	}
	ended := make(chan error)
	go func() { ended <- b.agent.run(ctx) }()
	t.Cleanup(func() {
		if stop(); <-ended != nil || strings.Contains(b.run("ip", "rule show"), "7470") {
			t.Error("the agent did not stop cleanly")
		}
		b.agent.close()
	})
	return b
}

// look repeats the word, and returns all that can be seen, and whether the agent has reported that it acted on the word.
func (b *bench) look(word wire.Trial) (seen string, reached bool) {
	status := make(chan []byte, 1)
	b.mu.Lock()
	b.logged = ""
	if b.channel != nil {
		_ = b.channel.Send(wire.Message{Trial: &word, Plan: &wire.Plan{}}) // the next look tries again; a plan is logged for debugging
	}
	b.mu.Unlock()
	select {
	case b.agent.statusRequests <- status:
		seen = string(<-status)
	case <-b.ctx.Done():
	}
	seen += b.run("ip", "rule show") + b.run("ip", "route show table all") + b.run("ip", "neighbour show") + b.run("nft", "list ruleset")
	for _, group := range strings.Fields(b.run("ip", "-6 maddress show dev mesh1")) {
		seen += "mesh1 has joined " + group + "\n"
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	report, remote := b.report, b.report.Remote
	report.Remote = wire.Remote{}
	seen += fmt.Sprintf("%+v %+v %+v connected at %s\n%s", report, report.Uplink, report.Location, b.address, b.logged)
	if remote.Stage == wire.TrialRefused {
		b.Fatalf("%s is refused: %s", word.Settings, remote.Reason)
	}
	return seen, b.channel != nil && remote.Trial == word.ID && remote.Stage.Open() != word.Undo
}

func (b *bench) await(word wire.Trial, sign string, wanted bool) {
	b.Helper()
	text, goes := strings.CutPrefix(sign, "!")
	for {
		seen, reached := b.look(word)
		if reached && strings.Contains(seen, text) == (wanted != goes) {
			return
		} else if b.ctx.Err() != nil {
			b.Fatalf("after %+v, the sign %q should be %v in:\n%s", word, sign, wanted, seen)
		}
	}
}

func TestEachSettingTakesEffectInARunningAgentAndIsUndone(t *testing.T) {
	for _, mode := range []wire.Mode{wire.ModeRoute, wire.ModeBridge} {
		t.Run(string(mode), func(t *testing.T) {
			b, last := newBench(t, mode), wire.Trial{Undo: true}
			for _, e := range effects {
				if e.mode != mode {
					continue
				}
				if !e.lingers {
					b.await(last, e.sign, false)
				}
				last = wire.Trial{ID: last.ID + 1, Settings: wire.Settings{wire.Setting(e.setting)}}
				b.await(last, e.sign, true)
				if last.Undo = true; e.lingers {
					b.await(last, "", true)
				} else {
					b.await(last, e.sign, false)
				}
			}
		})
	}
}

func TestStoredSettingsHoldUnlessTheRouterSaysOtherwise(t *testing.T) {
	config := soundConfig(t)
	config.BridgeCost = 2
	start := func(c Config) (cost float64, level string, kept wire.Settings) {
		s, started, err := identify(c, quiet)
		if err != nil {
			t.Fatal(err)
		}
		return s.RelayCost, s.LogLevel, started.Remote.Kept
	}
	start(config)
	token, _ := wire.ReadToken(config.TokenFile)
	store := func(controller wire.PublicKey, settings ...wire.Setting) {
		if err := agentflags.Config(config).Keep(controller, settings); err != nil {
			t.Fatal(err)
		}
	}
	want := func(why string, c Config, wanted string) {
		t.Helper()
		if cost, level, kept := start(c); fmt.Sprint(cost, " ", level, " ", len(kept)) != wanted {
			t.Errorf("%s: cost %v, level %q, kept %v; want %s", why, cost, level, kept, wanted)
		}
	}
	store(token.Controller, "bridge-cost=7", "log-level=debug")
	want("as stored", config, "7 debug 2")
	edited, refusing := config, config
	edited.BridgeCost, refusing.NoRemoteSettings = 3, true
	want("a flag is edited", edited, "3 debug 1")
	want("the owner refuses", refusing, "2  0")
	for _, bad := range []wire.Setting{"link-figures=/etc/shadow", "later-flag=1", "uplink=mesh0"} {
		store(token.Controller, bad, "log-level=debug")
		want(string(bad), config, "2  0")
	}
	store(wire.NewPrivateKey().Public(), "log-level=debug")
	want("another mesh's", config, "2  0")
	if err := os.Truncate(filepath.Join(config.StateDir, "settings"), 30); err != nil {
		t.Fatal(err)
	}
	want("damaged", config, "2  0")
}
