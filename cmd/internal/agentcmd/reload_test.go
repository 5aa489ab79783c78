package agentcmd

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestAReloadIsRefusedForWhatCouldCutTheRouterOff(t *testing.T) {
	dir := t.TempDir()
	key, token := wire.NewPrivateKey(), wire.Token{Controller: wire.NewPrivateKey().Public(), Mode: wire.ModeRoute}
	token.Ranges = parse(t, "--prefix 10.64.0.0/16").Prefixes
	other := token
	other.Controller, other.MeshKey = wire.NewPrivateKey().Public(), wire.NewMeshKey()
	for _, err := range []error{wire.WriteKey(dir+"/key", key), wire.WriteSecret(dir+"/token", token.Encode()), wire.WriteSecret(dir+"/other", other.Encode())} {
		if err != nil {
			t.Fatal(err)
		}
	}
	listen := func() net.Listener {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = l.Close() })
		return l
	}
	controller, moved, gone := listen(), listen(), listen()
	_ = gone.Close()
	flags := fmt.Sprintf("--token-file %[1]s/token --state-dir %[1]s --interface mesh0 --interface spare0 --uplink modem --controller %s", dir, controller.Addr())
	id := key.Public().ID()
	old := predecessor{parse(t, flags).Config, fmt.Sprintf(`Router  a, id %s, at %s

NEIGHBOUR       INTERFACE  ADDRESS  COST  NOTE
01 (b)          mesh0      fe80::1  1.00  parent
02 (my parent)  spare0     fe80::2  1.00  -
`, id, wire.NodeAddress(token.Network(), id))}
	present := []driver.Interface{{Name: "mesh0"}, {Name: "spare0"}, {Name: "eth0"}}

	for _, c := range [][3]string{
		{"", "", ""},
		{"spare0", "eth0", ""},
		{controller.Addr().String(), moved.Addr().String(), ""},
		{"spare0", "mesh9", "no interface mesh9"},
		{"modem", "wna", "no interface wna"},
		{"mesh0", "eth0", "mesh0 would be no --interface"},
		{"/token", "/other", "another mesh's"},
		{"--state-dir " + dir, "--state-dir " + dir + "/typo", "another router"},
		{controller.Addr().String(), gone.Addr().String(), "connection refused"},
		{"--controller " + controller.Addr().String(), "", "none is given"},
	} {
		next := parse(t, strings.Replace(flags, c[0], c[1], 1)).Config
		got := strings.Join(slices.Concat(old.missing(next, present), old.dropped(next), old.estranged(next), old.misdirected(next)), "; ")
		if !strings.Contains(got, c[2]) || (got == "") != (c[2] == "") {
			t.Errorf("%s for %s: got %q; want %q", c[1], c[0], got, c[2])
		}
	}
}
