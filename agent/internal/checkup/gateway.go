package checkup

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/agent/internal/uplink"
	"github.com/copse-mesh/copse/driver"
)

// gateway is for setting up. A running agent's own check of its uplink says more.
func (e *Exam) gateway() {
	if !e.IsGateway() || e.Running {
		return
	}
	for _, name := range e.Uplinks {
		e.uplink(name)
	}
	if e.UplinkBackup {
		e.pass("backup", "this router will be a gateway only while no other works")
	}
}

func (e *Exam) uplink(name string) {
	link := e.Named(name)
	switch obstacle := uplink.Obstacle(e.View, name); {
	case obstacle != "" && slices.ContainsFunc(e.Uplinks, func(other string) bool { return uplink.Obstacle(e.View, other) == "" }):
		e.add(Hint, name, "connect it, and give it a default route with a metric of its own", "%s, so it cannot yet stand in for the others", obstacle)
	case link.Index == 0:
		e.add(Fail, name, "give --uplink the device that `ip route show default` names", "%s", obstacle)
	case obstacle != "":
		e.add(Hint, name, "connect it, or add the route", "%s, so this router is not yet a gateway", obstacle)
	default:
		e.pass(name, "the uplink has a default route")
	}
	if e.Observe {
		return
	}
	if i := slices.IndexFunc(link.Addresses, func(p netip.Prefix) bool { return p.Addr().IsPrivate() }); i >= 0 && !e.GuardsUplink {
		e.add(Hint, name, "give --guard-uplink, unless that network is meant for them",
			"the mesh's users can reach the private network %s behind the uplink", link.Addresses[i].Masked())
	}
	// The agent clears the filter on the mesh's own interfaces, and loosens it where there are several uplinks.
	setting := "net/ipv4/conf/" + name + "/rp_filter"
	if value, _ := os.ReadFile("/proc/sys/" + setting); strings.TrimSpace(string(value)) == "1" && e.Serves(false) && len(e.Uplinks) == 1 {
		e.add(Hint, name, fmt.Sprintf("sysctl -w net/ipv4/conf/%s/rp_filter=2", name),
			"the uplink has a strict reverse-path filter, which drops replies while another gateway is in use")
	}
}

// carriers lists the uplinks that have a default route for a range's family.
func (e *Exam) carriers(span netip.Prefix) []string {
	serves := func(r driver.HostRoute) bool {
		return r.Default() && !r.Dead && r.Destination.Addr().Is6() == span.Addr().Is6()
	}
	return slices.DeleteFunc(slices.Clone(e.Uplinks), func(name string) bool { return !e.IsGateway() || !slices.ContainsFunc(e.Named(name).Routes, serves) })
}
