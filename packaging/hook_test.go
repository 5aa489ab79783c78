//go:build ship

package packaging

import (
	"strings"
	"testing"
)

const (
	staff  = `{"interface":"br-lan","guest":false,"ipv4":["10.64.7.1/24"],"ipv6":["fd12:0:0:7::1/64","2001:db8:0:7::1/64"]}`
	guests = `{"interface":"br-guest","guest":true,"ipv4":["10.64.8.1/24"],"ipv6":[]}`
)

func hooked(t *testing.T) router {
	t.Parallel()
	r := newRouter(t)
	r.install(read(t, files+"copse.hook"), "hook")
	return r
}

func assignment(lans ...string) string {
	return `{"name":"$(touch x) ' \"","hostname":"roof","mode":"route","lans":[` + strings.Join(lans, ",") + "]}\n"
}

func TestTheHookServesWhatIsAssignedAndKeepsTheOwnersAddress(t *testing.T) {
	r := hooked(t)
	if printed := r.run("hook", assignment(staff, guests)); !strings.HasSuffix(printed, "commit network\ncommit system\nreload\n") {
		t.Errorf("it did:\n%s", printed)
	}
	r.want("system.@system[0].hostname=roof", "network.lan.ipaddr=10.64.7.1/24 192.168.1.1", "network.lan.ip6addr=fd12:0:0:7::1/64 2001:db8:0:7::1/64",
		"dhcp.lan.ra_default=1", "firewall.z1.network=lan",
		"network.copse_br_guest.ipaddr=10.64.8.1/24", "dhcp.copse_br_guest.interface=copse_br_guest", "dhcp.copse_br_guest.ra=",
		"firewall.copse_guest.device=br-guest", "firewall.copse_guest.input=REJECT", "firewall.copse_guest_to_mesh.dest=copse")
	if again := r.run("hook", assignment(staff, guests)); again != "" {
		t.Errorf("with nothing new it did:\n%s", again)
	}

	r.run("hook", assignment(strings.ReplaceAll(staff, "7", "9")))
	r.want("network.lan.ipaddr=10.64.9.1/24 192.168.1.1", "network.copse_br_guest.ipaddr=", "firewall.copse_guest.device=")
	r.run("hook", assignment(strings.Replace(guests, "true", "false", 1)))
	r.want("network.lan.ipaddr=192.168.1.1", "network.lan.ip6addr=", "firewall.z1.network=lan copse_br_guest")
}

func TestTheHookFinishesWhatARunLeftUndone(t *testing.T) {
	r := hooked(t)
	r.write("bin/reload_config", "#!/bin/sh\nfalse")
	if _, err := r.try("hook", assignment(staff)); err == nil {
		t.Error("a failed reload was not reported")
	}
	r.write("bin/reload_config", "#!/bin/sh\necho reload")
	if printed := r.run("hook", assignment(staff)); !strings.HasSuffix(printed, "reload\n") {
		t.Errorf("the next run did:\n%s", printed)
	}
	if printed, err := r.try("hook", "{}"); err == nil || !strings.Contains(printed, "no assignment") {
		t.Errorf("with no assignment: %v\n%s", err, printed)
	}
	r.want("network.lan.ipaddr=10.64.7.1/24 192.168.1.1")
}

func TestALinesOptionsApplyOnceItHasComeUp(t *testing.T) {
	t.Parallel()
	r := newRouter(t)
	r.install(read(t, files+"copse.init"), "init")
	r.write("config", "config agent agent\nlist lan br-lan\nconfig line line\nlist network wan\nlist network wan6\noption gateway 1\nlist controller host:7470\n")
	r.write("lib/functions/network.sh", `network_flush_cache() { :; }; network_is_up() { [ "$1" = "$UP" ]; }; network_get_device() { eval "$1=pppoe-$2"; }`)
	r.write("start", "set -- ./init ./config agent start\n"+read(t, "testdata/rc.common"))
	const alone, served = "--hook=/usr/libexec/copse-hook|--lan=br-lan|\n", "--uplink=pppoe-wan6|--lan=br-lan|--controller=host:7470|\n"
	for _, step := range []struct{ up, want string }{{"", alone}, {"wan6", served}, {"", served}} {
		if got := r.run("start", "", "UP="+step.up); !strings.Contains(got, step.want) || !strings.HasSuffix(got, "follow|wan|\nfollow|wan6|\n") {
			t.Errorf("with %q up, want %q in:\n%s", step.up, step.want, got)
		}
	}
}
