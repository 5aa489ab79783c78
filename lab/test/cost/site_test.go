//go:build linux

package cost

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/sandbox"
	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

func TestMain(m *testing.M) { os.Exit(labtest.Main(m)) }

// firewall tracks connections, as every router's does.
const firewall = "table inet fw { chain f { type filter hook forward priority 0; ct state established,related accept; }; }"

var (
	farHost  = netip.MustParseAddrPort("198.18.0.1:9")
	meshSpan = netip.MustParsePrefix("10.64.0.0/16")
)

// chain is a client, three routers in a row and a far host, joined by cables with no switch between.
// The sender's thread then does all the forwarding, so its time is the packet's cost.
type chain struct {
	tb          testing.TB
	mode        wire.Mode
	client, far *sandbox.Namespace
	routers     [3]*sandbox.Namespace
	agents      [3]*exec.Cmd
	// guests means that the client is one.
	guests bool
}

func (c *chain) must(err error) {
	c.tb.Helper()
	if err != nil {
		c.tb.Fatal(err)
	}
}

// run gives a program its input in a namespace.
func (c *chain) run(ns *sandbox.Namespace, input string, program string, args ...string) {
	c.tb.Helper()
	command := exec.Command(program, args...)
	command.Stdin = strings.NewReader(input)
	c.must(ns.Do(func() error {
		if printed, err := command.CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w: %s", input, err, printed)
		}
		return nil
	}))
}

func (c *chain) ip(ns *sandbox.Namespace, lines ...string) {
	c.tb.Helper()
	c.run(ns, strings.Join(lines, "\n"), testenv.Program(c.tb, "ip", "iproute2"), "-batch", "-")
}

func (c *chain) nft(ns *sandbox.Namespace, text string) {
	c.tb.Helper()
	c.run(ns, text, testenv.Program(c.tb, "nft", "nftables"), "-f", "-")
}

func (c *chain) cable(near *sandbox.Namespace, nearName string, far *sandbox.Namespace, farName string) {
	c.must(near.Netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: nearName}, PeerName: farName, PeerNamespace: netlink.NsFd(far.Handle())}))
	c.ip(near, "link set "+nearName+" up")
	c.ip(far, "link set "+farName+" up")
}

// meshInterfaces are named for where they lead.
var meshInterfaces = [3][]string{{"east"}, {"west", "east"}, {"west"}}

// newChain has all but the routers' part in the mesh.
func newChain(tb testing.TB, mode wire.Mode) *chain {
	c := &chain{tb: tb, mode: mode}
	for _, ns := range []**sandbox.Namespace{&c.client, &c.routers[0], &c.routers[1], &c.routers[2], &c.far} {
		*ns = sandboxtest.Namespace(tb)
		c.must((*ns).Sysctl("net/ipv6/conf/default/accept_dad", "0"))
		for _, name := range []string{"iptables", "ip6tables"} {
			_ = (*ns).Sysctl("net/bridge/bridge-nf-call-"+name, "0") // missing unless br_netfilter is loaded
		}
	}
	first, last := c.routers[0], c.routers[2]
	c.cable(c.client, "eth0", first, "lan")
	c.cable(first, "east", c.routers[1], "west")
	c.cable(c.routers[1], "east", last, "west")
	c.cable(last, "wan", c.far, "eth0")
	c.ip(c.far, "address add 198.18.0.1/24 dev eth0")
	c.nft(c.far, "table ip sink { chain i { type filter hook input priority 0; udp dport 9 drop; }; }")
	for _, r := range c.routers {
		c.nft(r, firewall)
	}
	if mode == wire.ModeBridge {
		for _, r := range c.routers {
			c.ip(r, "link add name br0 up type bridge")
		}
		c.ip(first, "link set lan master br0")
		c.ip(last, "link set wan master br0")
		c.ip(c.client, "address add 198.18.0.2/24 dev eth0")
		return c
	}
	c.ip(c.client, "address add 10.64.1.2/24 dev eth0", "route add default via 10.64.1.1")
	c.ip(first, "address add 10.64.1.1/24 dev lan")
	c.ip(last, "address add 198.18.0.2/24 dev wan", "route add default via 198.18.0.1")
	c.nft(last, `table ip nat { chain post { type nat hook postrouting priority 100; oifname "wan" masquerade; }; }`)
	return c
}

// byHand gives the routers static routes, or static VXLAN tunnels.
func (c *chain) byHand() *chain {
	for i, r := range c.routers {
		c.must(errors.Join(r.Sysctl("net/ipv4/ip_forward", "1"), r.Sysctl("net/ipv4/conf/all/rp_filter", "0")))
		for _, name := range meshInterfaces[i] {
			peer, destination := i+1, "default"
			if name == "west" {
				peer, destination = i-1, "10.64.1.0/24"
			}
			c.ip(r, fmt.Sprintf("address add fe80::%d/64 dev %s", i+1, name))
			if c.mode == wire.ModeRoute {
				c.ip(r, fmt.Sprintf("route add %s via inet6 fe80::%d dev %s", strings.Replace(destination, "default", "0.0.0.0/0", 1), peer+1, name))
				continue
			}
			c.ip(r, "link set "+name+" mtu 1570", fmt.Sprintf("link add name to-%s master br0 up type vxlan id %d local fe80::%d remote fe80::%d dev %[1]s dstport 4789 nolearning tos inherit",
				name, i+peer, i+1, peer+1))
		}
	}
	return c.await()
}

// withAgents starts one on each router. They need no controller.
func (c *chain) withAgents(extra ...string) *chain {
	dir, token := c.tb.TempDir(), wire.Token{MeshKey: wire.NewMeshKey(), Controller: wire.NewPrivateKey().Public(), Mode: c.mode}
	own := [3][]string{{"--bridge=br0"}, {"--bridge=br0"}, {"--bridge=br0"}}
	if c.mode == wire.ModeRoute {
		token.Ranges, own = []netip.Prefix{meshSpan}, [3][]string{{"--prefix=10.64.1.0/24"}, {"--prefix=10.64.2.0/24"}, {"--prefix=10.64.3.0/24", "--uplink=wan"}}
	}
	c.must(wire.WriteSecret(filepath.Join(dir, "token"), token.Encode()))
	if c.guests {
		own[0] = []string{"--guest-lan=lan"}
		c.assignGuests(dir, token)
	}
	for i, r := range c.routers {
		flags := append(own[i], "--token-file="+filepath.Join(dir, "token"), "--state-dir="+filepath.Join(dir, strconv.Itoa(i)))
		flags = append(flags, extra...)
		for _, name := range meshInterfaces[i] {
			flags = append(flags, "--interface="+name)
		}
		agent := exec.Command(labtest.ShippedAgent.Path(c.tb), flags...)
		c.must(r.Do(agent.Start))
		c.agents[i] = agent
		c.tb.Cleanup(func() {
			_ = agent.Process.Kill()
			_ = agent.Wait()
		})
	}
	return c.await()
}

// forGuests makes the client one, and moves the uplink off the far host's network, which it could not reach.
func (c *chain) forGuests() {
	c.guests = true
	c.ip(c.far, "address add 198.19.0.1/24 dev eth0")
	c.ip(c.routers[2], "address del 198.18.0.2/24 dev wan", "address add 198.19.0.2/24 dev wan", "route replace default via 198.19.0.1")
}

// assignGuests leaves on the routers' flash what a controller would have.
func (c *chain) assignGuests(dir string, token wire.Token) {
	network := netip.MustParsePrefix("10.64.1.0/24")
	for i, assigned := range map[int]wire.Assigned{
		0: {Assignment: wire.Assignment{Revised: 1, LANs: []wire.LAN{{Interface: "lan", Guest: true, Networks: []wire.Network{{Prefix: network}}}}}},
		2: {Guests: wire.GuestNetworks{network}},
	} {
		state, key := filepath.Join(dir, strconv.Itoa(i)), wire.NewPrivateKey()
		c.must(errors.Join(os.Mkdir(state, 0o700), wire.WriteKey(filepath.Join(state, "key"), key),
			wire.WriteAssigned(filepath.Join(state, "assignment"), token.Controller, key.Public().ID(), assigned)))
	}
}

// await returns once the far host answers the client.
func (c *chain) await() *chain {
	ctx, stop := context.WithTimeout(c.tb.Context(), time.Minute)
	defer stop()
	c.must(testbed.Await(ctx, func() error {
		return c.client.Do(func() error {
			// Nothing listens there, so a refusal is the answer.
			_, err := net.DialTimeout("tcp", farHost.String(), 200*time.Millisecond)
			if errors.Is(err, unix.ECONNREFUSED) {
				return nil
			}
			return fmt.Errorf("the far host does not answer: %w", err)
		})
	}))
	return c
}

// sender is a UDP socket of the client's.
func (c *chain) sender() (fd int) {
	c.must(c.client.Do(func() (err error) {
		fd, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		return err
	}))
	c.tb.Cleanup(func() { _ = unix.Close(fd) })
	return fd
}
