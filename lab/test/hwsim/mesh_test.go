//go:build ship

package hwsim

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// mesh runs an agent on every router, and the controller on a.
type mesh struct {
	*air
	mode      wire.Mode
	observing bool
}

func startMesh(t *testing.T, mode wire.Mode) mesh {
	m := mesh{air: newAir(t), mode: mode}
	if mode == wire.ModeBridge {
		for _, r := range m.routers {
			// Without a client's port the bridge would lose its carrier with its last tunnel, and wait a second for ARP.
			m.run(r, "ip link add br0 up type bridge")
			m.run(r, "ip link add lan0 master br0 up type veth peer name client0")
			m.run(r, "ip link set client0 up")
			m.run(r, "ip address add %s/24 dev br0", r.Addr)
			m.must(r.Sysctl("net/ipv4/conf/client0/arp_ignore", "8"))
		}
	}
	m.start()
	return m
}

func (m mesh) start() {
	a := m.routers["a"]
	m.run(a, "copse init --dir /tmp/mesh --mode %s --range 10.64.0.0/16", m.mode)
	controller, err := a.Start("controller", "copse", "controller", "--config", "/tmp/mesh/copse.yaml")
	m.must(err)
	for _, r := range m.routers {
		m.run(r, "copse-agent check %s", m.flags(r))
		m.startAgent(r)
	}
	m.Cleanup(func() {
		if m.Failed() {
			m.Log(controller.Tail(20))
			for _, r := range m.routers {
				m.Logf("%s:\n%s", r.name, r.agent.Tail(20))
			}
		}
	})
	m.awaitSettled()
}

func (m mesh) startAgent(r *router) {
	agent, err := r.Start(r.name, "copse-agent", strings.Fields(m.flags(r))...)
	m.must(err)
	r.agent = agent
}

func (m mesh) flags(r *router) string {
	flags := fmt.Sprintf("--token-file /tmp/mesh/token --state-dir /tmp/%s --name %[1]s --interface mesh0", r.name)
	if m.observing {
		return flags + " --observe --controller " + m.routers["a"].Addr.String() + ":7470"
	}
	if r.name == "a" {
		flags += " --controller 127.0.0.1:7470"
	}
	if m.mode == wire.ModeBridge {
		return flags + " --bridge br0"
	}
	return flags + " --prefix " + r.Addr.String() + "/32"
}

func (m mesh) awaitStatus(check func(*api.Status) error) {
	m.Helper()
	client := api.Client{Dial: m.routers["a"].DialContext}
	m.await(func() error {
		status, err := client.Status(m.Context())
		if err != nil {
			return err
		}
		return check(status)
	})
}

// awaitSettled waits until the controller knows just the links that the radios have, each with a capacity.
func (m mesh) awaitSettled() {
	m.Helper()
	m.awaitStatus(func(status *api.Status) error {
		var links []string
		for _, node := range status.Nodes {
			for _, link := range node.Links {
				if other := status.Names()[link.Neighbour]; node.Name < other && link.Usable && link.Capacity > 0 {
					links = append(links, node.Name+other)
				}
			}
		}
		if slices.Sort(links); !slices.Equal(links, linkNames) || !status.Settled {
			return fmt.Errorf("links %v, settled %v", links, status.Settled)
		}
		return nil
	})
}
