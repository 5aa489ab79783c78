package controller_test

import (
	"bufio"
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	childVariable = "TEST_CONTROLLER_SETTINGS"
	patience      = time.Minute
	viewerSecret  = "only-for-watching"
)

// TestMain doubles as a controller, for the tests that need one in a process of its own.
func TestMain(m *testing.M) {
	file := os.Getenv(childVariable)
	if file == "" {
		os.Exit(m.Run())
	}
	c, err := open(file)
	if err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
	fmt.Println(c.AgentAddress(), c.HTTPAddress())
	go func() { _ = c.Run(context.Background()) }()
	_, _ = os.Stdin.Read(make([]byte, 1)) // until the test has gone
}

func open(file string) (*controller.Controller, error) {
	settings, err := configs.Load(file, nil)
	if err != nil {
		return nil, err
	}
	return controller.New(settings, slog.New(slog.DiscardHandler))
}

// site is a controller's folder, and the ports of its latest run.
type site struct {
	testing.TB
	dir       string
	token     wire.Token
	secret    string
	addresses atomic.Pointer[addresses]
}

type addresses struct{ agents, http string }

func newSite(t testing.TB, settings string) *site {
	key := wire.NewPrivateKey()
	s := &site{TB: t, dir: t.TempDir(), secret: api.NewSecret(), token: wire.Token{MeshKey: wire.NewMeshKey(), Controller: key.Public(), Mode: wire.ModeRoute}}
	s.token.Ranges = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/11")}
	s.must(wire.WriteKey(s.path("controller.key"), key))
	s.must(wire.WriteSecret(s.path("token"), s.token.Encode()))
	s.must(wire.WriteSecret(s.path("admin-secret"), s.secret))
	s.must(wire.WriteSecret(s.path("viewer-secret"), viewerSecret))
	s.must(os.WriteFile(s.path("copse.yaml"), []byte("listen: 127.0.0.1:0\nhttp: 127.0.0.1:0\n"+settings), 0o600))
	return s
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

// run starts the controller in this process.
func (s *site) run() (stop func()) {
	s.Helper()
	c, err := open(s.path("copse.yaml"))
	s.must(err)
	return s.serve(c)
}

func (s *site) serve(c *controller.Controller) (stop func()) {
	s.addresses.Store(&addresses{c.AgentAddress().String(), c.HTTPAddress().String()})
	ctx, cancel := context.WithCancel(s.Context())
	ended := make(chan error)
	go func() { ended <- c.Run(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-ended; err != nil {
			s.Error(err)
		}
	})
	s.Cleanup(stop)
	return stop
}

// spawn starts the controller in a process of its own.
func (s *site) spawn() (pid int, kill func()) {
	s.Helper()
	self, err := os.Executable()
	s.must(err)
	cmd := exec.Command(self)
	cmd.Env, cmd.Stderr = append(os.Environ(), childVariable+"="+s.path("copse.yaml")), os.Stderr
	_, err = cmd.StdinPipe()
	s.must(err)
	out, err := cmd.StdoutPipe()
	s.must(err)
	s.must(cmd.Start())
	kill = sync.OnceFunc(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	s.Cleanup(kill)
	line, _ := bufio.NewReader(out).ReadString('\n')
	ports := strings.Fields(line)
	if len(ports) != 2 {
		s.Fatalf("the controller did not start: %s", line)
	}
	s.addresses.Store(&addresses{ports[0], ports[1]})
	return cmd.Process.Pid, kill
}

func (s *site) client() api.Client {
	return api.Client{Address: s.addresses.Load().http, Secret: s.secret}
}

func (s *site) status() *api.Status {
	s.Helper()
	status, err := s.client().Status(s.Context())
	s.must(err)
	return status
}

func (s *site) order(action api.Action, node string) error {
	_, err := s.client().Do(s.Context(), action, api.Order{Node: node})
	return err
}

func (s *site) await(what string, met func() bool) {
	s.Helper()
	for began := time.Now(); !met(); time.Sleep(5 * time.Millisecond) {
		if time.Since(began) > patience {
			events, _ := s.client().Events(s.Context(), 10)
			s.Fatalf("still waiting for %s after these events: %v", what, events)
		}
	}
}

func (s *site) awaitSettled(online int) (status *api.Status) {
	s.Helper()
	s.await("the mesh to settle", func() bool {
		time.Sleep(time.Duration(online) * 100 * time.Microsecond) // a large mesh's status is dear
		status = s.status()
		return status.Settled && status.Online() == online
	})
	return status
}

func (s *site) awaitProblem(text string) {
	s.Helper()
	s.await("the problem "+text, func() bool { return strings.Contains(fmt.Sprint(s.status().Problems), text) })
}
