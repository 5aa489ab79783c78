//go:build linux

package bridgemode

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// run runs each line on the host.
func (s *segment) run(h *testbed.Host, program string, lines ...string) {
	s.t.Helper()
	for _, line := range lines {
		if printed, err := h.Output(s.t.Context(), program, strings.Fields(line)...); err != nil {
			s.t.Fatalf("%s %s: %v\n%s", program, line, err, printed)
		}
	}
}

// TestKeepalivedMovesClientsToTheGatewayThatWorks runs the file that the guide recommends.
func TestKeepalivedMovesClientsToTheGatewayThatWorks(t *testing.T) {
	keepalived, ip, nft := testenv.Program(t, "keepalived", "keepalived"), testenv.Program(t, "ip", "iproute2"), testenv.Program(t, "nft", "nftables")
	testenv.Program(t, "/bin/ping", "iputils-ping")
	recipe, err := os.ReadFile("../../../configs/keepalived.conf")
	s := parallelSegment(t, "user-first user-second")
	s.Must(err)
	far, internet := netip.MustParseAddr("192.0.2.1"), s.newSwitch()
	s.Must(internet.Serve(far))
	user := s.Node("user").Client
	s.run(&user.Host, ip, "route add default via 10.64.250.1")
	s.startAlone()

	for i, n := range s.Nodes[1:] {
		line := fmt.Sprint("line", i)
		s.Must(n.Netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "wan"}, PeerName: line, PeerNamespace: netlink.NsFd(internet.Handle())}))
		s.run(internet, ip, "link set up "+line, fmt.Sprintf("address add 198.18.%d.1/24 dev %s", i, line))
		s.run(&n.Host, ip, "link set up wan", fmt.Sprintf("address add 198.18.%d.2/24 dev wan", i), fmt.Sprintf("route add default via 198.18.%d.1", i),
			fmt.Sprintf("address add 10.64.250.%d/16 dev br-lan", i+2))
		s.run(&n.Host, nft, "add table ip nat; add chain ip nat out { type nat hook postrouting priority 100; }; add rule ip nat out oifname wan masquerade")
		s.Must(n.Sysctl("net/ipv4/ip_forward", "1"))

		// The lab's first client has the recipe's address.
		file, edits := filepath.Join(s.Dir, line), strings.NewReplacer("10.64.0.1/", "10.64.250.1/", "priority 120", fmt.Sprint("priority ", 120-10*i))
		s.Must(os.WriteFile(file, []byte(edits.Replace(string(recipe))), 0o600))
		daemon := exec.Command(keepalived, "--dont-fork", "--vrrp", "--log-console", "--no-syslog", "-f", file, "-p", file+".pid", "-r", file+".vrrp.pid")
		if testing.Verbose() {
			daemon.Stderr = t.Output()
		}
		_, err := n.StartCommand(daemon)
		s.Must(err)
	}
	awaitExit := func(want string) {
		t.Helper()
		began, trip := time.Now(), testbed.Trip{From: &user.Host, To: far}
		s.Await(func() error {
			if seen, err := testbed.Try(t.Context(), 0, trip); err != nil || seen[trip].String() != want {
				return fmt.Errorf("the client leaves as %v, not %s: %w", seen[trip], want, err)
			}
			return nil
		})
		t.Logf("by %s after %v", want, time.Since(began))
	}
	awaitExit("198.18.0.2")
	s.run(internet, ip, "route add blackhole 198.18.0.2")
	awaitExit("198.18.1.2")
	s.run(internet, ip, "route del blackhole 198.18.0.2")
	awaitExit("198.18.0.2")
	s.Must(s.Link("user", "first").Cut())
	awaitExit("198.18.1.2")
}
