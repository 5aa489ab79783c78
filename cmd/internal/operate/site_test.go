package operate

import (
	"context"
	"crypto/sha256"
	"io"
	"log"
	"net"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copse-mesh/copse/cmd/internal/cmdtest"
	"github.com/copse-mesh/copse/internal/wire"
)

// transcript collects the output of a command that is still running.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (t *transcript) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(p)
}

func (t *transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}

func execute(ctx context.Context, out io.Writer, args ...string) error {
	cmd := cmdtest.Root(Commands()...)
	cmd.SetOut(out)
	cmd.SetErr(out)
	cmd.SetArgs(args)
	return cmd.ExecuteContext(ctx)
}

// site is a mesh made by `copse init`. A proxy gives its controller one address across restarts.
type site struct {
	*testing.T
	dir   string
	front string
	http  atomic.Pointer[url.URL]
	log   *transcript
}

func newSite(t *testing.T) *site {
	s := &site{T: t, dir: t.TempDir()}
	s.must(execute(t.Context(), io.Discard, "init", "--dir", s.dir))
	proxy := httptest.NewServer(&httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(s.http.Load()) }, ErrorLog: log.New(io.Discard, "", 0),
	})
	t.Cleanup(proxy.Close)
	s.front = proxy.Listener.Addr().String()
	s.must(os.WriteFile(s.path(settingsName), []byte("search_time: 100ms\nhttp: "+s.front), 0o600))
	return s
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *site) try(args ...string) (string, error) {
	var out transcript
	err := execute(s.Context(), &out, append(args, "--config", s.path(settingsName))...)
	return out.String(), err
}

func (s *site) copse(args ...string) string {
	s.Helper()
	out, err := s.try(args...)
	s.must(err)
	return out
}

// background runs a command until it is stopped, as by Ctrl-C.
func (s *site) background(args ...string) (out *transcript, stop func()) {
	ctx, cancel := context.WithCancel(s.Context())
	out, ended := new(transcript), make(chan error, 1)
	go func() { ended <- execute(ctx, out, append(args, "--config", s.path(settingsName))...) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-ended; err != nil {
			s.Errorf("%s: %v", args[0], err)
		}
	})
	s.Cleanup(stop)
	return out, stop
}

func (s *site) await(pattern string, text func() string) (groups []string) {
	s.Helper()
	for began := time.Now(); groups == nil; time.Sleep(10 * time.Millisecond) {
		latest := text()
		if groups = regexp.MustCompile(pattern).FindStringSubmatch(latest); groups == nil && time.Since(began) > time.Minute {
			s.Fatalf("nothing matches %q in:\n%s", pattern, latest)
		}
	}
	return groups
}

func (s *site) awaitStatus(pattern string) {
	s.Helper()
	s.await(pattern, func() string { return s.copse("status") })
}

// start runs the controller, and a ring of agents that do as they are told.
// The first is the portal, and those whose names end in "gate" are gateways.
func (s *site) start(ring ...string) (stop func()) {
	s.Helper()
	s.log, stop = s.background("controller", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0")
	addresses := s.await(`agents=(\S+) http=http://(\S+)`, s.log.String)
	s.http.Store(&url.URL{Scheme: "http", Host: addresses[2]})
	token, err := wire.ReadToken(s.path("token"))
	s.must(err)
	key := func(i int) wire.PrivateKey { return sha256.Sum256([]byte(ring[i%len(ring)])) }
	for i, name := range ring {
		report := wire.Report{Name: name, Boot: 1, Portal: i == 0, Backbone: wire.Position{Root: key(0).Public().ID()}}
		for _, neighbour := range []int{i + 1, i + len(ring) - 1} {
			report.Links = append(report.Links, wire.Link{Neighbour: key(neighbour).Public().ID(), Interface: "mesh0", Cost: 1.25})
		}
		if strings.HasSuffix(name, "gate") {
			report.Uplink = &wire.Uplink{Up: true, Capacity: 10}
		}
		conn, err := net.Dial("tcp", addresses[1])
		s.must(err)
		s.Cleanup(func() { conn.Close() })
		channel, err := wire.Initiate(conn, token, key(i))
		s.must(err)
		go obey(channel, report)
	}
	return stop
}

func obey(channel *wire.Channel, r wire.Report) {
	for channel.Send(wire.Message{Report: &r}) == nil {
		m, err := channel.Receive()
		if err != nil {
			return
		}
		if plan := m.Plan; plan != nil {
			r.Role, r.Tried, r.Applied = plan.Role, plan.ID, plan.ID
			r.Backbone = wire.Position{Root: plan.Backbone.Root, Parent: plan.Backbone.Parent}
			r.Forest = wire.Position{Root: plan.Forest.Root, Parent: plan.Forest.Parent}
		}
	}
}
