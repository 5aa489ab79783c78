//go:build ship

package hwsim

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestRouteMode(t *testing.T) {
	inVM(t, func() {
		m := startMesh(t, wire.ModeRoute)
		m.checkAgainstIw()
		m.checkRepairs()
		m.checkRestart()
		m.checkNoLearn()
		m.checkIdleDeparture()
		m.checkSlowLinkLoses()
		m.checkForwardingWarning()
		m.checkMissingModules()
	})
}

func TestBridgeMode(t *testing.T) {
	inVM(t, func() {
		m := startMesh(t, wire.ModeBridge)
		m.checkAgainstIw()
		m.checkRepairs()
		m.checkRestart()
	}, "bridge", "vxlan", "veth", "nft_meta_bridge", "nft_limit", "crc32c_generic")
}

// checkAgainstIw reads a station that has carried traffic, and some that failed, between two runs of iw that agree.
func (m mesh) checkAgainstIw() {
	d, e := m.routers["d"], m.routers["e"]
	flow := m.flow()
	m.fade(d, e)
	m.await(func() error {
		if s, _ := m.station(e, d); s.Failures == 0 {
			return errors.New("no frame has failed")
		}
		return nil
	})
	m.heal()
	m.must(flow.AwaitSteady(m.context(), time.Second))
	flow.Close()

	shown := func() (figures []float64) {
		text := m.run(e, "iw dev mesh0 station get %s", d.mac)
		for _, label := range []string{"signal avg", "tx bitrate", "tx packets", "tx retries", "tx failed", "expected throughput"} {
			match := regexp.MustCompile(label + `:\s*(-?[0-9.]+)`).FindStringSubmatch(text)
			if match == nil || !strings.Contains(text, "ESTAB") {
				m.Fatalf("iw shows no %s, or no peer link:\n%s", label, text)
			}
			figure, _ := strconv.ParseFloat(match[1], 64)
			figures = append(figures, figure)
		}
		return figures
	}
	m.await(func() error {
		before := shown()
		s, _ := m.station(e, d)
		if !slices.Equal(before, shown()) {
			return errors.New("the station's figures keep changing")
		}
		// iw takes 1,024 kbit/s for a Mbit/s.
		ours := []float64{float64(s.Signal), s.BitRate, float64(s.Packets), float64(s.Retries), float64(s.Failures), s.Throughput / 1.024}
		if m.Logf("iw shows %v, and we read %+v", before, s); s.Unpeered || len(s.Addresses) != 1 ||
			!slices.EqualFunc(ours, before, func(x, y float64) bool { return math.Abs(x-y) < 0.002 }) {
			m.Fatal("they differ")
		}
		return nil
	})
	m.Log("\n" + m.run(d, "copse-agent status"))
}

// The guest's clock does not feel the host's load, so the limits here and below cannot flake with it.
func (m mesh) checkRepairs() {
	rested := func() {
		m.awaitSettled()
		time.Sleep(5 * time.Second) // a link that has failed is on probation
	}
	faded := m.outages(fmt.Sprintf("Copse in %s mode, link fades", m.mode), m.fade, rested)
	dropped := m.outages(fmt.Sprintf("Copse in %s mode, peer link drops", m.mode), m.drop, rested)
	if max(faded, dropped) >= 2*time.Second {
		m.Errorf("repairs took %v and %v", faded, dropped)
	}
	m.awaitSettled()
}

// checkRestart stops and starts an agent, as an upgrade or a reload does. Traffic has no way round d.
func (m mesh) checkRestart() {
	d, flow := m.routers["d"], m.flow()
	defer flow.Close()
	var outages []time.Duration
	for range *trials {
		began := time.Now()
		m.must(d.agent.Stop(m.context()))
		m.startAgent(d)
		m.must(flow.AwaitSteady(m.context(), time.Second))
		outages = append(outages, flow.Since(began).Outage)
		m.awaitSettled()
	}
	if m.summarise(fmt.Sprintf("Copse in %s mode, restart", m.mode), outages) >= 2*time.Second {
		m.Error("that is too long")
	}
}

// checkNoLearn follows the setting through a stop and a start.
func (m mesh) checkNoLearn() {
	e := m.routers["e"]
	expect := func(want string) {
		m.await(func() error {
			if got := m.run(e, "iw dev mesh0 get mesh_param mesh_nolearn"); !strings.HasPrefix(got, want) {
				return fmt.Errorf("mesh_nolearn is %q, not %s", got, want)
			}
			return nil
		})
	}
	expect("1")
	m.must(e.agent.Stop(m.context()))
	expect("0")
	m.startAgent(e)
	expect("1")
	m.awaitSettled()
}

// checkIdleDeparture drops a link with no traffic, whose silence alone would take over a second to notice.
func (m mesh) checkIdleDeparture() {
	d, e := m.routers["d"], m.routers["e"]
	time.Sleep(3 * time.Second) // until the last flow is forgotten
	m.drop(d, e)
	time.Sleep(100 * time.Millisecond)
	if status := m.run(e, "copse-agent status"); !strings.Contains(status, "No neighbours") {
		m.Errorf("just after its only peer left, e says:\n%s", status)
	}
	m.heal()
	m.awaitSettled()
}

func (m mesh) checkSlowLinkLoses() {
	flow := m.flow()
	defer flow.Close()
	began, slow := time.Now(), m.relay()
	m.run(slow, "iw dev mesh0 set bitrates legacy-2.4 1 ht-mcs-2.4")
	m.await(func() error {
		if m.relay() == slow {
			return fmt.Errorf("the flow still goes by %s:\n%s", slow.name, m.run(slow, "copse-agent status"))
		}
		return nil
	})
	m.Logf("the flow left %s's slow radio after %v, and lost %d probes", slow.name, time.Since(began).Round(time.Second), flow.Since(began).Lost)
}

func (m mesh) checkForwardingWarning() {
	const warning = "802.11s forwarding is on"
	e := m.routers["e"]
	if strings.Contains(e.agent.Log(), warning) {
		m.Error("e warns of forwarding that is off")
	}
	m.run(e, "iw dev mesh0 set mesh_param mesh_fwding=1")
	m.awaitStatus(func(status *api.Status) error {
		if node, _ := status.Node(e.name); !strings.Contains(fmt.Sprint(node.Problems), warning) {
			return fmt.Errorf("e reports %q", node.Problems)
		}
		return nil
	})
	printed, err := e.Output(m.context(), "copse-agent", strings.Fields("check "+m.flags(e))...)
	if err == nil || !strings.Contains(printed, warning) || !strings.Contains(e.agent.Log(), warning) {
		m.Errorf("check or the log is silent about forwarding:\n%s", printed)
	}
}

// checkMissingModules needs a guest that was not given bridge mode's modules.
func (m mesh) checkMissingModules() {
	e := m.routers["e"]
	m.run(e, "copse init --dir /tmp/bridged --mode bridge")
	printed, err := e.Output(m.context(), "copse-agent", "check", "--token-file=/tmp/bridged/token", "--state-dir=/tmp/e", "--interface=mesh0")
	if err == nil || !strings.Contains(printed, "install kmod-vxlan") || !strings.Contains(printed, "install kmod-nft-bridge") {
		m.Errorf("check does not name both modules:\n%s", printed)
	}
}
