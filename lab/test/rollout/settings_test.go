//go:build ship

package rollout

import (
	"errors"
	"fmt"
	"net"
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
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
)

// operator gives orders as a person would.
type operator struct {
	*labtest.Mesh
	t *testing.T
}

func newOperator(t *testing.T, config testbed.Config) operator {
	t.Parallel()
	return operator{labtest.New(t, config), t}
}

func (o operator) copse(line string) (string, error) {
	return o.Controller.Node.Output(o.Context(), labtest.Copse.Path(o.t), append(strings.Fields(line), "--config", o.Controller.ConfigFile())...)
}

// run fails the test unless the command prints the text, and succeeds or fails as wanted.
func (o operator) run(line string, succeeds bool, text string) {
	o.t.Helper()
	if printed, err := o.copse(line); (err == nil) != succeeds || !strings.Contains(printed, text) {
		o.t.Fatalf("copse %s: %v, without %q in:\n%s", line, err, text, printed)
	} else {
		o.t.Logf("$ copse %s\n%s", line, printed)
	}
}

func (o operator) awaitAgent(id topology.NodeID, text string) (printed string) {
	o.t.Helper()
	o.Await(func() error {
		if printed, _ = o.Node(id).Output(o.Context(), labtest.Copse.Path(o.t), "agent", "status"); !strings.Contains(printed, text) {
			return fmt.Errorf("%q is not in the status of %s:\n%s", text, id, printed)
		}
		return nil
	})
	return printed
}

func TestARouterThatCutsItselfOffIsBackWithinAMinute(t *testing.T) {
	o := newOperator(t, testbed.Config{Graph: labtest.Graph("g-a-b", "g")})
	o.Start()
	began := time.Now()
	o.run("node set --all --wait interface=lo", false, "withdrawn, as it failed at b: it lost the controller")
	if o.AwaitReachable(); time.Since(began) > time.Minute {
		t.Errorf("that took %v", time.Since(began))
	}
	t.Log("back after", time.Since(began))
	o.awaitAgent("b", "Undone")
	o.run("events", true, "b undid interface=lo")
	if strings.Contains(o.Node("a").Agent.Log(), "on trial") {
		t.Error("a second router was given the change")
	}
}

func TestAChangeThatCutsOffThoseBehindIsUndone(t *testing.T) {
	o := newOperator(t, testbed.Config{Graph: labtest.Graph("g a-b", "g"), Cables: [][2]topology.NodeID{{"g", "a"}}})
	o.Start()
	o.run("node set a --wait interface="+o.Cable(0).Name(), false, "it cut off b")
	o.AwaitReachable()
}

func TestAChangeThatStopsAnUplinkIsUndone(t *testing.T) {
	o := newOperator(t, testbed.Config{Graph: labtest.Graph("g-a-h", "g", "h")})
	o.Start()
	o.run("node set h --wait uplink=lo", false, "its uplink stopped working")
	o.awaitAgent("h", "this router is the gateway")
}

func TestARouterMovesToAnotherInterface(t *testing.T) {
	o := newOperator(t, testbed.Config{Graph: labtest.Graph("g-a-b", "g"), Cables: [][2]topology.NodeID{{"a", "b"}}})
	o.Start()
	cable := o.Cable(0).Name()
	o.run("node set b --wait interface=mesh9", false, "it has no interface mesh9")
	for _, name := range []string{cable, testbed.RadioName} {
		o.run("node set b --wait interface="+name+" interface-cost="+name+"=7", true, "b: kept")
		_, neighbours, _ := strings.Cut(o.awaitAgent("b", "7.0"), "NEIGHBOUR")
		if strings.Count(neighbours, "fe80:") != 1 || !strings.Contains(neighbours, name) {
			t.Errorf("on %s alone, b has the neighbours%s", name, neighbours)
		}
		o.AwaitReachable()
	}
}

func TestARelayMovesToAnotherBridge(t *testing.T) {
	o := newOperator(t, testbed.Config{Graph: labtest.Graph("g-a-b"), Mode: wire.ModeBridge})
	o.Start()
	a := o.Node("a")
	old, err := a.Netlink.LinkByName(testbed.BridgeName)
	o.Must(err)
	links, err := a.Netlink.LinkList()
	o.Must(err)
	bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "br-new", Flags: net.FlagUp}}
	o.Must(a.Netlink.LinkAdd(bridge))
	for _, port := range links {
		if port.Attrs().MasterIndex == old.Attrs().Index && port.Type() == "veth" {
			o.Must(a.Netlink.LinkSetMaster(port, bridge))
		}
	}
	o.run("node set a --wait bridge=br-new", true, "a: kept")
	o.AwaitTrips(testbed.Pairs(o.Nodes)...)
}

func TestDiscoveryIsKeptLocalFromAfar(t *testing.T) {
	o := newOperator(t, testbed.Config{Graph: labtest.Graph("g-a"), Mode: wire.ModeBridge})
	o.Start()
	listen := func(id topology.NodeID, address netip.Addr, port uint16) *net.UDPConn {
		conn, err := o.Node(id).Client.ListenUDP(netip.AddrPortFrom(address, port))
		o.Must(err)
		t.Cleanup(func() { _ = conn.Close() })
		return conn
	}
	const ssdp, other = 1900, 1901
	sender := listen("a", o.Node("a").Client.Addr, 0)
	hearers := map[uint16]*net.UDPConn{ssdp: listen("g", netip.IPv4Unspecified(), ssdp), other: listen("g", netip.IPv4Unspecified(), other)}
	crosses := func(port uint16) bool {
		_, err := sender.WriteToUDPAddrPort([]byte{1}, netip.AddrPortFrom(netip.MustParseAddr("255.255.255.255"), port))
		o.Must(errors.Join(err, hearers[port].SetReadDeadline(time.Now().Add(time.Second))))
		_, err = hearers[port].Read(make([]byte, 1))
		return err == nil
	}
	await := func(wanted bool) {
		o.Await(func() error {
			if discovery, rest := crosses(ssdp), crosses(other); discovery != wanted || !rest {
				return fmt.Errorf("discovery crosses the mesh: %v; other broadcasts: %v", discovery, rest)
			}
			return nil
		})
	}
	await(true)
	o.run("node set a --wait local-multicast", true, "a: kept")
	await(false)
	o.run("node unset a local-multicast", true, "")
	await(true)
}

func TestAPowerCutKeepsJustWhatWasProven(t *testing.T) {
	o := newOperator(t, testbed.Config{Graph: labtest.Graph("g-a-b g-own", "g")})
	b := o.Node("b")
	o.Node("own").Flags = []string{"--no-remote-settings"}
	o.Start()
	o.run("node set --all --wait bridge-cost=3", true, "3 of 4 routers have their settings; refused by the owner of own")
	o.run("node settings", true, "its owner refuses")
	o.run("node set b interface=lo", true, "")
	o.awaitAgent("b", "On trial")
	o.Controller.Process.Kill()
	o.Must(b.PowerOff())
	o.Must(b.PowerOn())
	if status := o.awaitAgent("b", "bridge-cost=3"); strings.Contains(status, "interface") {
		t.Errorf("the trial outlasted the power cut:\n%s", status)
	}
	o.AwaitReachable()
	if _, err := os.Stat(filepath.Join(o.Node("own").StateDir, "settings")); err == nil {
		t.Error("the router whose owner refuses has stored settings")
	}
}

func TestASlipIsNotReloaded(t *testing.T) {
	o := newOperator(t, testbed.Config{Graph: labtest.Graph("g-a", "g")})
	o.Start()
	a := o.Node("a")
	for name, want := range map[string]string{testbed.RadioName: "", "mesh9": "there is no interface mesh9", "lo": "the mesh's traffic passes there"} {
		printed, err := a.Output(o.Context(), labtest.Copse.Path(t), "agent", "check-reload", "--token-file", o.Controller.TokenFile(), "--state-dir", a.StateDir, "--interface", name)
		if (err == nil) != (want == "") || !strings.Contains(printed, want) {
			t.Errorf("with %s: %v\n%s", name, err, printed)
		}
	}
}

func TestAReleasesStoreTakesSettingsAndItsAgentsAreNamed(t *testing.T) {
	for i, commit := range releases(t) {
		old := buildRelease(t, commit)
		for _, store := range []string{"file", "etcd"}[:min(i+1, 2)] { // the first release had no etcd
			t.Run(commit[:7]+" "+store, func(t *testing.T) {
				o := newOperator(t, testbed.Config{Graph: labtest.Graph("g-a-old", "g"), Mode: wire.ModeRoute})
				c := o.Controller
				c.Program, o.Node("old").Program = filepath.Join(old, "copse"), filepath.Join(old, "copse-agent")
				if store == "etcd" {
					members := []etcdtest.Member{{ClientURL: "http://127.0.0.1:2379", PeerURL: "http://127.0.0.1:2380"}}
					_, err := c.Node.Start("etcd", etcdtest.Program(t), etcdtest.Flags(members, 0, o.Dir)...)
					o.Must(err)
					c.Flags = []string{"--etcd", members[0].ClientURL}
				}
				o.Start()
				o.Order(api.Drain, o.Node("old"))
				before := o.AwaitSettled()
				upgrade := func() {
					o.Must(c.Process.Stop(o.Context()))
					if c.Program = ""; store == "etcd" {
						o.Must(os.Remove(c.StoreFile())) // so that all must come from etcd
					}
					o.Must(c.Start())
					after := o.AwaitSettled()
					if n, _ := after.Node("old"); !n.Drained || len(after.Nodes) != len(before.Nodes) || after.Plan.Number < before.Plan.Number {
						t.Fatalf("the status was %+v, and is %+v", before, after)
					}
					o.run("events", true, "old is drained")
				}
				upgrade()
				o.run("node set --all --wait bridge-cost=3", true, "too old to follow: old")
				o.run("node set a --wait log-level=warn", true, "a: kept")
				upgrade()
				client, err := c.Client()
				o.Must(err)
				settings, err := client.Settings(o.Context())
				o.Must(err)
				if !slices.Equal(settings.Rollout.Settings, []string{"bridge-cost=3"}) || !slices.Equal(settings.Routers[0].Own, []string{"log-level=warn"}) || settings.Rollout.Kept != 2 {
					t.Errorf("after a restart the settings are %+v", settings)
				}
			})
		}
	}
}
