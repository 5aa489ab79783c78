//go:build ship

package modules

import (
	"crypto/ecdh"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// site is a router with a WireGuard key, and a line to the test host that the tunnels cross.
type site struct {
	*testbed.Node
	number          int
	keyFile, public string
}

func (m mesh) newSite(n *testbed.Node, number int) site {
	key, err := ecdh.X25519().GenerateKey(rand.Reader)
	m.Must(err)
	s := site{n, number, filepath.Join(m.Dir, n.Name+".wg"), base64.StdEncoding.EncodeToString(key.PublicKey().Bytes())}
	m.Must(os.WriteFile(s.keyFile, base64.StdEncoding.AppendEncode(nil, key.Bytes()), 0o600))
	m.run(&n.Host, "ip link add line up type veth peer name line%d netns /proc/1/fd/%d", number, int(m.Internet.Handle()))
	m.run(m.Internet, "ip link set line%d up", number)
	m.run(m.Internet, "ip address add 172.16.%d.1/24 dev line%[1]d", number)
	m.run(&n.Host, "ip address add 172.16.%d.2/24 dev line", number)
	m.run(&n.Host, "ip route add 172.16.0.0/16 via 172.16.%d.1", number)
	return s
}

func (m mesh) addTunnel(s site, device string, port int) {
	m.run(&s.Host, "ip link add %s up type wireguard", device)
	m.run(&s.Host, "ip address add fe80::%d/64 dev %s", s.number, device)
	m.run(&s.Host, "wg set %s private-key %s listen-port %d", device, s.keyFile, port)
	s.Flags = append(s.Flags, "--interface="+device)
}

func (m mesh) addPeer(s site, device string, peer site, port int, allowed ...string) {
	m.run(&s.Host, "wg set %s peer %s endpoint 172.16.%d.2:%d allowed-ips %s", device, peer.public, peer.number, port, strings.Join(allowed, ","))
	s.Flags = append(s.Flags, fmt.Sprintf("--neighbour=fe80::%d%%%s", peer.number, device))
}

// behind lists what a hub must allow from a spoke: its link-local address, its own, that of its echoes, and its prefixes.
func (m mesh) behind(s site) []string {
	token, err := wire.ReadToken(m.Controller.TokenFile())
	m.Must(err)
	key := wire.NewPrivateKey()
	m.Must(os.MkdirAll(s.StateDir, 0o700))
	m.Must(wire.WriteKey(filepath.Join(s.StateDir, "key"), key))
	own := wire.NodeAddress(token.Network(), key.Public().ID())
	echo := own.As16()
	echo[7]++
	allowed := []string{fmt.Sprint("fe80::", s.number), own.String(), netip.AddrFrom16(echo).String()}
	for _, prefix := range s.Prefixes {
		allowed = append(allowed, prefix.String())
	}
	return allowed
}

// WireGuard picks the peer by a packet's destination, and not by the route's next hop.
func wireGuardWithSeveralPeers(t *testing.T) {
	m := newMesh(t, "hub a b far-c", "hub")
	m.Must(m.Internet.Sysctl("net/ipv4/ip_forward", "1"))
	m.Must(m.Controller.Start())
	hub := m.newSite(m.Node("hub"), 1)
	// Spokes with nothing behind them may share the hub's interface.
	m.addTunnel(hub, "wg0", 51820)
	for i, n := range []*testbed.Node{m.Node("a"), m.Node("b")} {
		spoke := m.newSite(n, i+2)
		m.addTunnel(spoke, "wg0", 51820)
		m.addPeer(spoke, "wg0", hub, 51820, "0.0.0.0/0", "::/0")
		m.addPeer(hub, "wg0", spoke, 51820, m.behind(spoke)...)
	}
	// A peer that relays needs an interface of its own.
	relay := m.newSite(m.Node("c"), 4)
	for _, ends := range [][2]site{{hub, relay}, {relay, hub}} {
		m.addTunnel(ends[0], "wg1", 51821)
		m.addPeer(ends[0], "wg1", ends[1], 51821, "0.0.0.0/0", "::/0")
	}
	m.Must(m.StartAgents())

	trips := testbed.Pairs(m.Nodes)
	for _, n := range m.Nodes {
		trips = append(trips, testbed.Trip{From: n.Edge(), To: m.TestHost().Addr})
	}
	m.AwaitTrips(trips...)
	m.awaitHealthy()
	m.AwaitTrips(trips...)
}

// awaitHealthy waits until the agents have had time to try their links, and wants none found faulty.
func (m mesh) awaitHealthy() {
	m.Must(m.StartFlow(testbed.Trip{From: m.Node("a").Edge(), To: m.TestHost().Addr}, 50*time.Millisecond, 0).AwaitSteady(m.Context(), 8*time.Second))
	m.awaitSettled()
	for _, n := range m.Nodes {
		if log := n.Agent.Log(); strings.Contains(log, "link is faulty") {
			m.t.Errorf("%s:\n%s", n, log)
		}
	}
}
