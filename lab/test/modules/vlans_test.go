//go:build ship

package modules

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
)

// filterVLANs sets a router's bridge up as OpenWrt does: its own interface is in these, tagged, and in no other.
func (m mesh) filterVLANs(id topology.NodeID, vlans ...int) {
	h := &m.Node(id).Host
	m.run(h, "ip link set br-lan type bridge vlan_filtering 1")
	m.run(h, "bridge vlan del dev br-lan vid 1 self")
	for _, vlan := range vlans {
		m.run(h, "bridge vlan add dev br-lan vid %d self", vlan)
	}
}

// plug makes a client at 10.64.200.host. The words say how its port is in a VLAN.
func (m mesh) plug(at *testbed.Host, host byte, words string) *testbed.Client {
	client, err := m.NewClient(netip.AddrFrom4([4]byte{10, 64, 200, host}), netip.Addr{})
	m.Must(err)
	m.Must(client.Plug(at))
	m.setVLAN(at, client.Port(), words)
	return client
}

func (m mesh) addSwitch(at *testbed.Host, words string) *testbed.Host {
	hub, err := m.NewSwitch()
	m.Must(err)
	patch, err := m.Patch(at, hub)
	m.Must(err)
	m.setVLAN(at, patch.Name, words)
	return hub
}

func (m mesh) setVLAN(h *testbed.Host, port, words string) {
	if words != "" {
		m.run(h, "bridge vlan del dev %s vid 1", port)
		m.run(h, "bridge vlan add dev %s vid %s", port, words)
	}
}

// tag moves a client's address to a VLAN on its port.
func (m mesh) tag(c *testbed.Client, vlan int) *testbed.Client {
	m.run(&c.Host, "ip address flush dev eth0")
	m.run(&c.Host, "ip link add link eth0 name tagged up type vlan id %d", vlan)
	m.run(&c.Host, "ip address add %s/24 dev tagged", c.Addr)
	return c
}

func (m mesh) awaitFullFrames(from, to *testbed.Client) *testbed.Flow {
	m.t.Helper()
	flow := m.StartFlow(testbed.Trip{From: &from.Host, To: to.Addr}, 20*time.Millisecond, 1472)
	m.Must(flow.AwaitSteady(m.Context(), 200*time.Millisecond))
	return flow
}

func (m mesh) awaitText(h *testbed.Host, command, text string, there bool) {
	m.t.Helper()
	m.Await(func() error {
		if printed := m.run(h, "%s", command); strings.Contains(printed, text) != there {
			return fmt.Errorf("%q should be there (%v) in what %s prints:\n%s", text, there, command, printed)
		}
		return nil
	})
}

// Relay b does not filter, and relay d does.
func bridgesThatFilterVLANs(t *testing.T) {
	m := mesh{labtest.New(t, testbed.Config{Graph: labtest.Graph("a-b-c-d-a"), Mode: wire.ModeBridge, Copse: "/usr/bin/copse", Agent: "/usr/bin/copse-agent"}), t}
	a, b, c, d := &m.Node("a").Host, &m.Node("b").Host, &m.Node("c").Host, &m.Node("d").Host
	m.filterVLANs("a", 10)
	m.filterVLANs("c")
	m.filterVLANs("d", 10, 20, 21, 22)
	staff, guest := m.plug(a, 1, "10 pvid untagged"), m.plug(a, 2, "20 pvid untagged")
	farStaff, farGuest := m.plug(c, 3, "10 pvid untagged"), m.tag(m.plug(c, 4, "20"), 20)
	here, there, printer := m.addSwitch(a, "20 pvid untagged"), m.addSwitch(d, "20 pvid untagged"), m.plug(d, 10, "20 pvid untagged")
	m.Node("a").Flags = append(m.Node("a").Flags, "--guard-clients", "--trusted-port="+staff.Port())
	m.Node("c").Flags = append(m.Node("c").Flags, "--guard-clients")
	m.Start() // its clients are in the native VLAN

	flows := []*testbed.Flow{m.awaitFullFrames(farStaff, staff), m.awaitFullFrames(farGuest, guest)}
	m.awaitFullFrames(m.tag(m.plug(b, 5, ""), 20), guest).Close()
	if answers, _ := testbed.Try(m.Context(), time.Second, testbed.Trip{From: &farGuest.Host, To: staff.Addr}); len(answers) > 0 {
		t.Error("VLAN 20 reaches VLAN 10")
	}
	// Only the agents' own broadcasts can tell c of the host on a's trusted port.
	m.awaitText(c, "nft list table bridge copse", staff.Addr.String(), true)

	for _, relay := range []topology.NodeID{"b", "d"} {
		m.Must(m.Link(relay, "c").Cut())
		for _, flow := range flows {
			m.Must(flow.AwaitSteady(m.Context(), 500*time.Millisecond))
		}
		m.Must(m.Link(relay, "c").Heal())
		m.AwaitSettled()
	}
	for _, flow := range flows {
		flow.Close()
	}

	// No carrier of a router's changes, and the laptop's unicast stays at d. Only d's word, in VLAN 20, can tell a of the move.
	laptop := m.plug(here, 9, "")
	m.awaitFullFrames(guest, laptop).Close()
	m.awaitFullFrames(printer, laptop).Close()
	m.Must(laptop.Plug(there))
	for _, pair := range [][2]*testbed.Client{{laptop, printer}, {laptop, guest}, {guest, laptop}} {
		port, err := pair[1].Netlink.LinkByName(testbed.ClientPort)
		m.Must(err)
		m.run(&pair[0].Host, "ip neighbour replace %s lladdr %s dev eth0", pair[1].Addr, port.Attrs().HardwareAddr)
	}
	m.awaitFullFrames(laptop, printer).Close()
	m.awaitFullFrames(guest, laptop).Close()

	// The tunnels follow the bridge.
	late := m.plug(d, 6, "3000 pvid untagged")
	m.awaitFullFrames(late, m.plug(a, 7, "3000 pvid untagged")).Close()
	m.Must(late.Unplug())
	m.awaitText(d, "bridge vlan show", "3000", false)

	// A loop by trunks, on which nothing passes without a tag.
	hub, err := m.NewSwitch()
	m.Must(err)
	m.run(hub, "ip link set br-lan type bridge vlan_filtering 1")
	for _, router := range []*testbed.Host{a, c} {
		m.run(hub, "ip link set br-lan down")
		patch, err := m.Patch(router, hub)
		m.Must(err)
		m.setVLAN(router, patch.Name, "20")
		m.setVLAN(hub, patch.Name, "20")
	}
	m.run(hub, "ip link set br-lan up")
	m.Await(func() error {
		if !strings.Contains(m.Node("a").Agent.Log()+m.Node("c").Agent.Log(), "is blocked to break a loop") {
			return errors.New("no port is blocked")
		}
		return nil
	})
	m.awaitFullFrames(m.plug(hub, 8, "20 pvid untagged"), guest)

	m.Must(m.Node("d").Agent.Stop(m.Context()))
	if printed := m.run(d, "bridge vlan show dev br-lan"); strings.Contains(printed+"\n", " 1\n") {
		t.Errorf("the agent left the bridge in the native VLAN:\n%s", printed)
	}
}
