//go:build linux

package routemode

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

func plug(m *labtest.Mesh, n *testbed.Node, name string) *testbed.Client {
	client, err := n.PlugLAN(name)
	m.Must(err)
	return client
}

// settle waits until a router has networks on an interface, puts the client in them, and returns the router's addresses.
func settle(m *labtest.Mesh, n *testbed.Node, name string, client *testbed.Client) (addresses []netip.Prefix) {
	m.Await(func() (err error) {
		addresses, err = n.LANAddresses(name)
		return err
	})
	for _, address := range addresses {
		m.Must(client.Settle(address))
	}
	return addresses
}

func trips(from *testbed.Host, to ...netip.Addr) (all []testbed.Trip) {
	for _, address := range to {
		all = append(all, testbed.Trip{From: from, To: address})
	}
	return all
}

func TestASpareFromTheShelfTakesADeadRoutersPlace(t *testing.T) {
	t.Parallel()
	m := labtest.New(t, testbed.Config{Graph: labtest.Graph("g-dead g-spare", "g"), IPv6: true})
	dead, spare, told := m.Node("dead"), m.Node("spare"), filepath.Join(m.Dir, "told")
	withFirstToken(m)
	hook := filepath.Join(m.Dir, "hook")
	m.Must(os.WriteFile(hook, []byte("#!/bin/sh\ncat >"+told+"\n"), 0o700))
	dead.Name, dead.Flags, spare.Name, spare.Flags = "library", []string{"--lan=lan0"}, "OpenWrt", []string{"--lan=eth1", "--hook=" + hook}
	client := plug(m, dead, "lan0")
	m.Must(errors.Join(m.Controller.Start(), m.Node("g").StartAgent(), dead.StartAgent()))
	had := settle(m, dead, "lan0", client)
	m.AwaitTrips(trips(&client.Host, m.Internet.Addrs()...)...)
	_, err := rotateKey(t, m)
	m.Must(errors.Join(err, client.Unplug(), dead.PowerOff()))

	client = plug(m, spare, "eth1")
	m.Must(spare.StartAgent())
	awaitProblem(t, m, "retired token")
	awaitOnline(t, m, 1)
	key, err := wire.ReadKey(filepath.Join(spare.StateDir, "key"))
	m.Must(err)
	printed, err := m.Controller.Node.Output(m.Context(), labtest.Copse.Path(t), "node", "replace", "library", key.Public().ID().String(), "--config", m.Controller.ConfigFile())
	if err != nil {
		t.Fatal(err, printed)
	}
	if has := settle(m, spare, "eth1", client); !slices.Equal(has, had) {
		t.Fatalf("the spare has %v, and the dead router had %v", has, had)
	}
	m.AwaitTrips(trips(&client.Host, m.Internet.Addrs()...)...)

	// The dead router was only unplugged, and has the latest key.
	m.Must(dead.PowerOn())
	plug(m, dead, "lan0")
	m.AwaitStatus(func(status *api.Status) error {
		has, err := dead.LANAddresses("lan0")
		if library, _ := status.Node("library"); err != nil || slices.Contains(had, has[0]) || slices.Contains(had, has[1]) || string(library.ID) != key.Public().ID().String() {
			return fmt.Errorf("the router that returned has %v, and the library is %s: %w", has, library.ID, err)
		}
		return nil
	})
	m.AwaitTrips(trips(&client.Host, m.Internet.Addrs()...)...)

	m.Controller.Process.Kill()
	m.Must(errors.Join(client.Unplug(), spare.PowerOff(), os.Remove(told), spare.PowerOn()))
	client = plug(m, spare, "eth1")
	settle(m, spare, "eth1", client)
	m.AwaitTrips(trips(&client.Host, m.Internet.Addrs()...)...)
	m.Await(func() error {
		text, err := os.ReadFile(told)
		want := fmt.Sprintf(`"name":"library","hostname":"library","mode":"route","ranges":["%s","%s"],"lans":[{"interface":"eth1","guest":false,"ipv4":["%s"],"ipv6":["%s"]}]`,
			testbed.Range, testbed.Range6, had[0], had[1])
		if !json.Valid(text) || !strings.Contains(string(text), want) {
			return fmt.Errorf("after a power cut, with no controller, the hook was told %s: %w", text, err)
		}
		return nil
	})
}
