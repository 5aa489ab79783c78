//go:build linux

package bridgemode

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"strconv"

	"github.com/vishvananda/netlink"

	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// stp is the kernel's spanning tree protocol, with its default timers. It needs
// a port for each neighbour, so every radio link becomes a tunnel like Copse's.
type stp struct {
	*segment
	ip, bridge string
}

func newSTP(s *segment) stp {
	t := stp{s, testenv.Program(s.t, "ip", "iproute2"), testenv.Program(s.t, "bridge", "iproute2")}
	for _, n := range s.Nodes {
		s.Must(n.SetLink(testbed.BridgeName, false))
		priority := "32768"
		if n == s.Controller.Node {
			priority = "0" // the same root as Copse's
		}
		t.run(n, t.ip, "link", "set", testbed.BridgeName, "type", "bridge", "stp_state", "1", "priority", priority)
	}
	for i, link := range s.Links() {
		t.addPort(link.A, link.B, i)
		t.addPort(link.B, link.A, i)
	}
	return t
}

func stpPort(link int) string { return "link" + strconv.Itoa(link) }

func (t stp) run(n *testbed.Node, program string, args ...string) string {
	printed, err := n.Output(t.t.Context(), program, args...)
	if err != nil {
		t.t.Fatalf("%s %v: %v\n%s", program, args, err, printed)
	}
	return printed
}

func (t stp) addPort(at, to *testbed.Node, link int) {
	t.Must(at.Netlink.LinkAdd(&netlink.Vxlan{
		LinkAttrs: netlink.LinkAttrs{Name: stpPort(link), TxQLen: -1}, VxlanId: link + 1, Port: 4789,
		VtepDevIndex: t.link(&at.Host, testbed.RadioName).Index, SrcAddr: t.linkLocal(at), Group: t.linkLocal(to),
	}))
	t.Must(at.AddPort(stpPort(link)))
}

func (t stp) linkLocal(n *testbed.Node) (ip net.IP) {
	radio := &netlink.Device{LinkAttrs: *t.link(&n.Host, testbed.RadioName)}
	t.Await(func() error {
		addresses, err := n.Netlink.AddrList(radio, netlink.FAMILY_V6)
		if err != nil || len(addresses) == 0 {
			return errors.Join(err, fmt.Errorf("%s has no link-local address", n))
		}
		ip = addresses[0].IP
		return nil
	})
	return ip
}

func (t stp) start() {
	for _, n := range t.Nodes {
		t.Must(n.SetLink(testbed.BridgeName, true))
	}
}

// settle finds the tree in the links that forward at both ends.
func (t stp) settle() (parents map[*testbed.Node]*testbed.Node) {
	t.Await(func() error {
		forwards := map[*testbed.Node]map[string]bool{}
		for _, n := range t.Nodes {
			var ports []struct{ Ifname, State string }
			t.Must(json.Unmarshal([]byte(t.run(n, t.bridge, "-json", "link")), &ports))
			forwards[n] = map[string]bool{}
			for _, port := range ports {
				if port.State == "listening" || port.State == "learning" {
					return fmt.Errorf("port %s of %s is still %s", port.Ifname, n, port.State)
				}
				forwards[n][port.Ifname] = port.State == "forwarding"
			}
		}
		tree := map[*testbed.Node][]*testbed.Node{}
		for i, link := range t.Links() {
			if forwards[link.A][stpPort(i)] && forwards[link.B][stpPort(i)] {
				tree[link.A], tree[link.B] = append(tree[link.A], link.B), append(tree[link.B], link.A)
			}
		}
		parents = map[*testbed.Node]*testbed.Node{}
		for queue := []*testbed.Node{t.Controller.Node}; len(queue) > 0; queue = queue[1:] {
			for _, next := range tree[queue[0]] {
				if next == parents[queue[0]] {
					continue
				}
				if parents[next] != nil || next == t.Controller.Node {
					t.t.Fatal("STP left a loop; does this kernel run it in network namespaces?")
				}
				parents[next], queue = queue[0], append(queue, next)
			}
		}
		return nil
	})
	return parents
}
