//go:build linux

package failover

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/etcdtest"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

func TestMain(m *testing.M) { os.Exit(labtest.Main(m)) }

// site is a mesh whose portal shares a switch with three hosts. Each has a member of etcd, and the first two a controller.
type site struct {
	*labtest.Mesh
	t       testing.TB
	hosts   []*host
	members []etcdtest.Member
}

type host struct {
	*testbed.Client
	site             *site
	number           int
	etcd, controller *testbed.Process
}

func newSite(t testing.TB) *site {
	etcdtest.Program(t)
	s := &site{Mesh: labtest.New(t, testbed.Config{Graph: labtest.Graph("p-a-x p-b-x", "p")}), t: t}
	s.Must(s.Controller.Init())
	lan, err := s.NewSwitch()
	s.Must(err)
	portal := s.Node("p")
	s.Must(portal.Netlink.LinkAdd(&netlink.Veth{
		LinkAttrs: netlink.LinkAttrs{Name: "hosts", TxQLen: -1}, PeerName: "portal", PeerNamespace: netlink.NsFd(lan.Handle()),
	}))
	s.Must(errors.Join(lan.AddPort("portal"), portal.SetLink("hosts", true), portal.AddAddress("hosts", netip.MustParsePrefix("192.168.0.100/24"))))
	for i := range 3 {
		client, err := s.NewClient(netip.AddrFrom4([4]byte{192, 168, 0, byte(i + 1)}), netip.Addr{})
		s.Must(err)
		s.Must(client.Plug(lan))
		s.hosts = append(s.hosts, &host{Client: client, site: s, number: i})
		s.members = append(s.members, etcdtest.Member{
			ClientURL: fmt.Sprintf("http://%s:2379", client.Addr), PeerURL: fmt.Sprintf("http://%s:2380", client.Addr),
		})
	}
	for _, h := range s.hosts {
		h.startEtcd()
	}
	for _, h := range s.hosts[:2] {
		portal.Flags = append(portal.Flags, fmt.Sprintf("--controller=%s:7470", h.Addr))
	}
	t.Cleanup(func() {
		for _, h := range s.hosts {
			if t.Failed() {
				t.Logf("controller on %s:\n%s\netcd:\n%s", h.Addr, h.controller.Tail(40), h.etcd.Tail(8))
			}
		}
	})
	return s
}

// startPair starts the mesh and both controllers, and returns the active one first.
func (s *site) startPair() (active, standby *host) {
	active, standby = s.hosts[0], s.hosts[1]
	active.startController()
	s.Must(s.StartAgents())
	active.awaitServing()
	standby.startController()
	standby.awaitStandby(active)
	s.AwaitReachable()
	return active, standby
}

func (h *host) startEtcd() {
	s := h.site
	var err error
	h.etcd, err = h.Start("etcd", etcdtest.Program(s.t), etcdtest.Flags(s.members, h.number, s.Dir)...)
	s.Must(err)
}

func (h *host) storeFile() string { return filepath.Join(h.site.Dir, fmt.Sprint(h.number, ".db")) }
func (h *host) http() string      { return h.Addr.String() + ":7471" }

func (h *host) startController() {
	var flags []string
	for _, m := range h.site.members {
		flags = append(flags, "--etcd", m.ClientURL)
	}
	h.startAlone(flags...)
}

func (h *host) startAlone(flags ...string) {
	s := h.site
	var err error
	h.controller, err = h.Start("controller", labtest.Copse.Path(s.t),
		append([]string{"controller", "--config", s.Controller.ConfigFile(), "--store", h.storeFile(), "--http", h.http()}, flags...)...)
	s.Must(err)
}

// api reaches the controller from its own host, and so even while that is cut off.
func (h *host) api() api.Client {
	secret, err := api.ReadSecret(h.site.Controller.SecretFile())
	h.site.Must(err)
	return api.Client{Address: h.http(), Secret: secret, Dial: h.DialContext}
}

func (h *host) order(action api.Action, node string) error {
	_, err := h.api().Do(h.site.Context(), action, api.Order{Node: node})
	return err
}

func (h *host) health() (code int, text string) {
	request, err := http.NewRequestWithContext(h.site.Context(), http.MethodGet, "http://"+h.http()+"/healthz", nil)
	h.site.Must(err)
	request.Header.Set("Authorization", "Bearer "+h.api().Secret)
	response, err := (&http.Transport{DialContext: h.DialContext, DisableKeepAlives: true}).RoundTrip(request)
	h.site.Must(err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	h.site.Must(err)
	return response.StatusCode, string(body)
}

func (h *host) awaitStatus(check func(*api.Status) error) (status *api.Status) {
	h.site.t.Helper()
	h.site.Await(func() (err error) {
		ctx, cancel := context.WithTimeout(h.site.t.Context(), 5*time.Second)
		defer cancel()
		if status, err = h.api().Status(ctx); err != nil {
			return err
		}
		return check(status)
	})
	return status
}

// awaitServing waits until every router is connected to this controller, and follows its plan.
func (h *host) awaitServing() *api.Status {
	h.site.t.Helper()
	return h.awaitStatus(func(status *api.Status) error {
		if _, faults := h.site.Following(status, h.site.Nodes); len(faults) > 0 || !status.Settled || mentionsEtcd(status) {
			return fmt.Errorf("settled: %v; %v; %v", status.Settled, faults, status.Problems)
		}
		return nil
	})
}

// awaitConnected waits until all routers are connected to this controller, or until some are not.
func (h *host) awaitConnected(all bool) {
	h.site.t.Helper()
	h.awaitStatus(func(status *api.Status) error {
		if some := slices.ContainsFunc(status.Nodes, func(n api.Node) bool { return !n.Connected }); some == all {
			return fmt.Errorf("all are connected: %v", !some)
		}
		return nil
	})
}

func (h *host) awaitStandby(active *host) {
	h.site.t.Helper()
	h.site.Await(func() error {
		_, err := h.api().Status(h.site.Context())
		if refusal, ok := errors.AsType[*api.Error](err); !ok || refusal.Active == nil || refusal.Active.HTTP != active.http() {
			return fmt.Errorf("%s does not point to %s: %w", h.Addr, active.Addr, err)
		}
		return nil
	})
}

func (h *host) awaitEtcdProblem() {
	h.site.t.Helper()
	h.awaitStatus(func(status *api.Status) error {
		if !mentionsEtcd(status) {
			return fmt.Errorf("the problems are %v", status.Problems)
		}
		return nil
	})
}

func mentionsEtcd(status *api.Status) bool {
	return strings.Contains(fmt.Sprint(status.Problems), "etcd")
}

func drained(status *api.Status) (names string) {
	for _, n := range status.Nodes {
		if n.Drained {
			names += n.Name
		}
	}
	return names
}

// A fault puts the active controller out of action, and returns how to bring it back.
type fault struct {
	name  string
	cause func(*host) (repair func())
}

var (
	kill = fault{"kill", func(h *host) func() {
		h.controller.Kill()
		return h.startController
	}}
	// The host takes its member of etcd with it, and neither says goodbye.
	partition = fault{"partition", func(h *host) func() {
		h.site.Must(h.SetLink(testbed.ClientPort, false))
		return func() { h.site.Must(h.SetLink(testbed.ClientPort, true)) }
	}}
)
