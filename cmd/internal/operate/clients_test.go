package operate

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
)

func TestClientsSaysWhichRoutersItCouldNotAsk(t *testing.T) {
	list := &api.ClientList{
		Nodes:   []api.ClientCount{{Name: "bar", Unknown: "it is not connected"}, {Name: "stage", Clients: 1}},
		Clients: []api.Station{{MAC: "02:07:00:00:00:2a", NodeName: "stage", Port: "ap0\x1b[2J", Addresses: []netip.Addr{netip.MustParseAddr("10.9.1.43")}}},
	}
	var out strings.Builder
	printClients(&out, list)
	printed := strings.Join(strings.Fields(out.String()), " ")
	for _, want := range []string{"1 client on 2 routers", "bar unknown: it is not connected stage 1", "MAC NODE PORT ADDRESSES 02:07:00:00:00:2a stage ap0", "10.9.1.43"} {
		if !strings.Contains(printed, want) || strings.Contains(printed, "\x1b") {
			t.Errorf("%q is missing from %q", want, printed)
		}
	}
	list.Clients = nil
	if err := printFound(&out, list, "10.9.1.44"); err == nil || !strings.HasSuffix(err.Error(), "10.9.1.44; it may be on bar, as it is not connected") {
		t.Errorf("a miss gives %v", err)
	}
}
