//go:build linux

package routemode

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// datagramsRead counts the UDP datagrams over IPv6 that a router's programs have read.
func datagramsRead(m *labtest.Mesh, n *testbed.Node) int {
	var counters []byte
	m.Must(n.Do(func() (err error) { counters, err = os.ReadFile("/proc/thread-self/net/snmp6"); return err }))
	count, err := strconv.Atoi(string(regexp.MustCompile(`Udp6InDatagrams\s+(\d+)`).FindSubmatch(counters)[1]))
	m.Must(err)
	return count
}

func TestAnotherMeshsRouterChangesNothing(t *testing.T) {
	m := build(t, "g-a-x a-stranger-x", "g", "stranger")
	stranger, x := m.Node("stranger"), m.Node("x")
	m.Must(stranger.PowerOff())
	m.Start()
	before := finalState(m, x)

	// It has a token for the same ranges, a better uplink, and the gateway's address.
	dir := filepath.Join(m.Dir, "other")
	printed, err := m.Internet.Output(m.Context(), labtest.Copse.Path(t), "init", "--dir", dir, "--range", testbed.Range.String())
	if err != nil {
		t.Fatal(printed, err)
	}
	m.Must(stranger.PowerOn())
	m.Must(stranger.Serve(m.Node("g").Addr))
	stranger.TokenFile, stranger.Prefixes = filepath.Join(dir, "token"), m.Node("g").Prefixes
	heard := overhear(t, m, x, stranger)
	m.Must(stranger.StartAgent())
	m.Await(func() error {
		if diff := cmp.Diff(before, kernelState(m, x)); diff != "" {
			t.Fatalf("x before the stranger (-) and with it (+):\n%s", diff)
		}
		if recorded := heard(); len(recorded) < 6 || time.Since(recorded[0].at) < 4*time.Second {
			return errors.New("the stranger has had too little time")
		}
		return nil
	})
	status := m.AwaitStatus(func(*api.Status) error { return nil })
	if node, _ := status.Node("x"); len(status.Nodes) != 3 || len(node.Links) != 1 {
		t.Errorf("the controller knows %d nodes, and x has links %+v", len(status.Nodes), node.Links)
	}
}

type datagram struct {
	at      time.Time
	to      netip.Addr
	payload []byte
}

// overhear records the agent's datagrams from one router that reach the radio of another. The function returns all so far.
func overhear(t *testing.T, m *labtest.Mesh, listener, speaker *testbed.Node) func() []datagram {
	m.Must(listener.Overhear())
	var fd int
	m.Must(listener.Do(func() (err error) {
		allProtocols := int(binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL}))
		fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, allProtocols)
		return err
	}))
	t.Cleanup(func() { unix.Close(fd) })
	var recorded []datagram
	return func() []datagram {
		const ip, udp, payload = 14, 14 + 40, 14 + 40 + 8
		for {
			frame := make([]byte, 2000)
			size, err := unix.Read(fd, frame)
			if err != nil {
				return recorded
			}
			if size > payload && bytes.Equal(frame[6:12], speaker.MAC()) && binary.BigEndian.Uint16(frame[12:]) == unix.ETH_P_IPV6 &&
				frame[ip+6] == unix.IPPROTO_UDP && binary.BigEndian.Uint16(frame[udp+2:]) == agentPort {
				recorded = append(recorded, datagram{time.Now(), netip.AddrFrom16([16]byte(frame[ip+24:])), frame[payload:size]})
			}
		}
	}
}

func TestReplayedHellosAndJoinsDoNothing(t *testing.T) {
	m := build(t, "g-x-parrot-g", "g")
	g, x, parrot := m.Node("g"), m.Node("x"), m.Node("parrot")
	heard := overhear(t, m, parrot, x)
	m.Must(m.Controller.Start())
	m.Must(errors.Join(g.StartAgent(), x.StartAgent()))
	m.AwaitSettled()
	m.AwaitReachable()
	// The rest were to its own address, to try the parent's forwarding.
	recorded := slices.DeleteFunc(heard(), func(d datagram) bool { return d.to.IsGlobalUnicast() })
	hellos := 0
	for _, d := range recorded {
		if d.to.IsMulticast() {
			hellos++
		}
	}
	if hellos == 0 || hellos == len(recorded) || !hasRouteTo(m, g, x) {
		t.Fatalf("recorded %d hellos among %d datagrams; want joins too, which gave g a route", hellos, len(recorded))
	}

	// The parrot takes the place of x, down to its addresses.
	m.Must(x.PowerOff())
	m.Must(parrot.SetMAC(x.MAC()))
	forgotten := func(status *api.Status) error {
		if link, _ := linkBetween(status, "g", "x"); link.Cost > 0 && link.Fault == "" || hasRouteTo(m, g, x) {
			return fmt.Errorf("g has a route to x, or this link: %+v", link)
		}
		return nil
	}
	for _, when := range []string{"after x left", "after g rebooted"} {
		m.AwaitStatus(func(status *api.Status) error {
			if node, _ := status.Node("g"); !node.Connected {
				return errors.New("g is not connected")
			}
			return forgotten(status)
		})
		replay(t, m, parrot, g, recorded, func() {
			status, err := m.Controller.Status(m.Context())
			if err := errors.Join(err, forgotten(status)); err != nil {
				t.Fatalf("replay %s: %v", when, err)
			}
		})
		m.Must(errors.Join(g.PowerOff(), g.PowerOn()))
	}
}

// replay sends the datagrams twice over, calling check after each, and makes sure that the target's agent read them.
func replay(t *testing.T, m *labtest.Mesh, from, target *testbed.Node, recorded []datagram, check func()) {
	t.Helper()
	conn, err := from.ListenUDP(netip.AddrPortFrom(netip.IPv6Unspecified(), agentPort))
	m.Must(err)
	defer conn.Close()
	radio, err := from.Netlink.LinkByName(testbed.RadioName)
	m.Must(err)
	for _, d := range append(recorded, recorded...) {
		read := datagramsRead(m, target)
		m.Await(func() error {
			if datagramsRead(m, target) > read {
				return nil
			}
			_, err := conn.WriteToUDPAddrPort(d.payload, netip.AddrPortFrom(d.to.WithZone(strconv.Itoa(radio.Attrs().Index)), agentPort))
			return errors.Join(err, errors.New("the agent has not read the replay"))
		})
		check()
	}
}

func TestRevokedRouterIsShutOut(t *testing.T) {
	m := build(t, "g-a-x g-b-c-x", "g")
	start(t, m)
	a, x := m.Node("a"), m.Node("x")
	awaitParent(t, m, x, a)
	m.Order(api.Revoke, a)
	shutOut := func(status *api.Status) error {
		if node, _ := status.Node("a"); node.Connected || !node.Revoked {
			return errors.New("a is still connected")
		}
		for _, n := range a.Neighbours() {
			if _, linked := linkBetween(status, n.Name, "a"); linked || hasRouteTo(m, n, a) || n.ForestParent() == a || n.BackboneParent() == a {
				return fmt.Errorf("%s still deals with a", n)
			}
		}
		return nil
	}
	m.AwaitStatus(shutOut)
	m.AwaitTrips(testbed.Trip{From: &x.Host, To: m.Internet.Addr})

	// A reboot does not let it back in.
	m.Must(errors.Join(a.PowerOff(), a.PowerOn()))
	answers, err := testbed.Try(m.Context(), 6*time.Second, testbed.Trip{From: &a.Host, To: m.Internet.Addr}, testbed.Trip{From: &a.Host, To: x.Addr})
	if len(answers) > 0 || err != nil {
		t.Errorf("a got the answers %v; error %v", answers, err)
	}
	m.AwaitStatus(shutOut)
}

func TestSecretsAreKeptAndNeverLogged(t *testing.T) {
	m := build(t, "g-a", "g")
	c := m.Controller
	c.Flags = []string{"--log-level=debug"}
	for _, n := range m.Nodes {
		n.Flags = []string{"--log-level=debug"}
	}
	m.Start()
	secrets, err := filepath.Glob(filepath.Join(m.Node("a").StateDir, "*"))
	if len(secrets) == 0 {
		t.Fatalf("the agent stored no key; error %v", err)
	}
	logs := c.Process.Log() + m.Node("g").Agent.Log() + m.Node("a").Agent.Log()
	for _, path := range append(secrets, c.TokenFile(), c.SecretFile(), filepath.Join(c.Dir, "controller.key")) {
		info, err := os.Stat(path)
		m.Must(err)
		if info.Mode().Perm() != 0o600 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
		secret, err := os.ReadFile(path)
		m.Must(err)
		if tail := strings.TrimSpace(string(secret)); strings.Contains(logs, tail[len(tail)-16:]) {
			t.Errorf("a log quotes %s", path)
		}
	}
}
