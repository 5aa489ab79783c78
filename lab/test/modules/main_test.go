//go:build ship

// Package modules tests the agent with the parts of Linux that a build machine's
// kernel may lack. The test program boots a guest, and there runs itself.
package modules

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/lab/internal/vmtest"
	"github.com/copse-mesh/copse/topology"
)

var inGuest = flag.Bool("guest", false, "this is the guest")

// kernelModules are those under test, and those that the lab and its agents use.
var kernelModules = strings.Fields(`wireguard 8021q sch_fq_codel nft_flow_offload nf_flow_table_inet
	veth bridge vxlan crc32c_generic nf_conntrack_netlink nft_chain_nat nft_ct nft_dup_netdev
	nft_fib_inet nft_fwd_netdev nft_limit nft_masq nft_meta_bridge nft_nat nft_numgen`)

func TestMain(m *testing.M) {
	if flag.Parse(); *inGuest {
		os.Exit(sandboxtest.Main(m))
	}
	os.Exit(m.Run())
}

// TestInGuest boots once for all, as that is most of the cost.
func TestInGuest(t *testing.T) {
	if *inGuest {
		t.Run("missing modules are named", missingModulesAreNamed)
		t.Run("sparse flows go first", sparseFlowsGoFirst)
		t.Run("TCP crosses flowtables", tcpCrossesFlowtables)
		t.Run("bridges that filter VLANs", bridgesThatFilterVLANs)
		t.Run("WireGuard", wireGuardWithSeveralPeers)
		return
	}
	guest := vmtest.NewForSelf(t, "modules.test")
	guest.Tool("nft", "nftables")
	guest.Tool("wg", "wireguard-tools")
	guest.Tool("tc", "iproute2")
	guest.Tool("bridge", "iproute2")
	guest.Modules(slices.Concat(kernelModules, shapingModules)...)
	guest.Run(fmt.Sprintf(`CI=true modules.test -guest -test.v -test.run='^%s$' && echo '%s'`, t.Name(), vmtest.Passed))
}

type mesh struct {
	*labtest.Mesh
	t *testing.T
}

func newMesh(t *testing.T, links string, gateways ...topology.NodeID) mesh {
	return mesh{labtest.New(t, testbed.Config{Graph: labtest.Graph(links, gateways...), Copse: "/usr/bin/copse", Agent: "/usr/bin/copse-agent"}), t}
}

func (m mesh) run(h *testbed.Host, format string, args ...any) string {
	m.t.Helper()
	words := strings.Fields(fmt.Sprintf(format, args...))
	printed, err := h.Output(m.Context(), words[0], words[1:]...)
	if err != nil {
		m.t.Fatalf("%s: %v\n%s", words, err, printed)
	}
	return printed
}

func (m mesh) awaitSettled() {
	m.t.Helper()
	m.AwaitStatus(func(status *api.Status) error {
		if !status.Settled || len(status.Nodes) != len(m.Nodes) {
			return fmt.Errorf("%d routers, settled %v", len(status.Nodes), status.Settled)
		}
		return nil
	})
}
