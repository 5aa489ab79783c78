//go:build linux

package bridgemode

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
)

func (s *segment) awaitOutput(n *testbed.Node, pattern, program string, args ...string) {
	s.t.Helper()
	s.Await(func() error {
		printed, err := n.Output(s.t.Context(), program, args...)
		if !regexp.MustCompile(pattern).MatchString(printed) {
			return fmt.Errorf("%s %v on %s printed no %q:\n%s", program, args, n, pattern, printed)
		}
		return err
	})
}

func TestRolesShowInStatusAndBridgeLink(t *testing.T) {
	bridge := testenv.Program(t, "bridge", "iproute2")
	s := parallelSegment(t, "a-b-c")
	s.Start()
	s.awaitOutput(s.Node("a"), `(?s)bridge mode.*\na +online +root.*\nb +online +relay +a.*\nc +online +leaf +b`, labtest.Copse.Path(t), "status")
	s.awaitOutput(s.Node("a"), `(?s)1 +c +b +(over )?\d.*2 +b +a +(over )?\d`, labtest.Copse.Path(t), "speed", "c", "a", "--admin-secret-file", s.Controller.SecretFile())
	port := func(way string) string { return `\d+: copse-` + way + `-\w+: .* master br-lan state forwarding.*\n` }
	const client = `^\d+: lan.*\n`
	s.awaitOutput(s.Node("a"), client+port("dn")+`$`, bridge, "link")
	s.awaitOutput(s.Node("b"), client+`(`+port("up")+port("dn")+`|`+port("dn")+port("up")+`)$`, bridge, "link")
	s.awaitOutput(s.Node("c"), client+port("up")+`$`, bridge, "link")
}

func TestAgentSaysWhatTheOperatorMustMend(t *testing.T) {
	ip := testenv.Program(t, "ip", "iproute2")
	mistakes := map[string]struct {
		commands []string
		problem  string
	}{
		"an interface that refuses the MTU": {
			[]string{"link add narrow0 mtu 1500 up type vxlan id 1 dev mesh0 dstport 4790"},
			"narrow0 needs an MTU of 1570 for full frames, but refuses more than its 1500 (invalid argument); until it has that, clients must use an MTU of 1430",
		},
		"STP":                           {[]string{"link set br-lan type bridge stp_state 1"}, "bridge br-lan runs STP"},
		"a bridge that is down":         {[]string{"link set br-lan down"}, "bridge br-lan is down"},
		"the radio as a port":           {[]string{"link set mesh0 master br-lan"}, "mesh interface mesh0 is a port of bridge br-lan"},
		"a name that is not a bridge's": {[]string{"link del br-lan", "link add br-lan type veth"}, "interface br-lan is not a bridge"},
	}
	for name, mistake := range mistakes {
		t.Run(name, func(t *testing.T) {
			s := parallelSegment(t, "a")
			n := s.Node("a")
			n.Flags = append(n.Flags, "--interface=narrow0")
			for _, command := range mistake.commands {
				s.awaitOutput(n, "^$", ip, strings.Fields(command)...)
			}
			s.Must(n.StartAgent())
			s.awaitLog(n, mistake.problem, "msg=starting")
		})
	}
}

func TestPortsComeBackAfterMeddling(t *testing.T) {
	s := parallelSegment(t, "a-b-c")
	s.startAlone()
	b, census := s.Node("b"), s.census()
	for _, meddle := range []func(netlink.Link) error{b.Netlink.LinkSetNoMaster, b.Netlink.LinkSetDown, b.Netlink.LinkDel} {
		for _, tunnel := range b.Tunnels() {
			s.Must(meddle(tunnel))
		}
		s.awaitExact(census)
	}
	s.Must(census.Looped(0))
}

func TestTour(t *testing.T) {
	s := parallelSegment(t, "machine")
	file, err := os.Create(filepath.Join(s.Dir, "mesh.json"))
	s.Must(err)
	defer file.Close()
	s.Must(labtest.Graph(grid).WriteNetJSON(file, topology.WriteOptions{}))
	printed, err := exec.CommandContext(t.Context(), labtest.Copse.Path(t), "lab", "--mode", "bridge", file.Name()).CombinedOutput()
	want := regexp.MustCompile(`(?s)9 reach the test host.*in 9 kernels.*16 round trips.*Relays on the backbone.*outage.*none looped.*one switch.*came back`)
	if err != nil || !want.Match(printed) {
		t.Errorf("copse lab: %v\n%s", err, printed)
	}
}

func TestRotationKeepsTheSegmentWhole(t *testing.T) {
	s := parallelSegment(t, "a-b-c")
	s.Start()
	census := s.census()
	s.awaitExact(census)
	tally := s.Across(s.Flow(s.Node("c"), s.Node("a").Edge().Addr), func() error {
		_, err := s.Node("a").Output(s.Context(), labtest.Copse.Path(t), "token", "rotate", "--config", s.Controller.ConfigFile())
		return err
	})
	if tally.Lost > 0 || tally.Answered == 0 {
		t.Errorf("traffic fared thus: %+v", tally)
	}
	s.awaitExact(census)
	s.Must(census.Looped(0))
}
