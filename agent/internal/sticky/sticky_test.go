package sticky

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

const first, second wire.NodeID = 1 << 40, 2<<40 | 1

var router = &settings.Settings{Ranges: []netip.Prefix{netip.MustParsePrefix("10.64.0.0/16")}}

// trial drives a keeper whose router has one TCP connection and one UDP flow by the first gateway.
type trial struct {
	Keeper
	now         time.Duration
	steering    policy.Steering
	connections []driver.Connection
	tcp, udp    driver.Mark
}

func newTrial() *trial {
	t := &trial{Keeper: Keeper{Self: 7}}
	t.run(time.Second, Situation{Gateway: first}, true)
	t.tcp, t.udp = t.steering.TCP, t.steering.UDP
	for _, mark := range []driver.Mark{t.tcp, t.udp} {
		t.connections = append(t.connections, driver.Connection{From: netip.MustParseAddr("10.64.1.2"), To: netip.MustParseAddr("192.0.2.1"), Mark: mark, Replied: true})
	}
	return t
}

func (t *trial) run(span time.Duration, s Situation, answers bool) {
	for end := t.now + span; t.now < end; t.now += 10 * time.Millisecond {
		out := t.Step(t.now, s)
		for _, gateway := range out.Probes {
			if answers {
				t.Answered(t.now, wire.Answer{Sent: t.now, Via: ProbeTag(gateway)})
			}
		}
		if t.steering = out.Steering; out.Count {
			census := t.Census(t.now, router)
			t.connections = slices.DeleteFunc(t.connections, census.Visit)
			t.Counted(census)
		}
	}
}

func (t *trial) expect(test *testing.T, when string, tcp, udp bool) {
	test.Helper()
	stays := func(mark driver.Mark) bool {
		return slices.Contains(t.steering.Bindings, policy.Binding{Mark: mark, Gateway: first, Taken: true})
	}
	if stays(t.tcp) != tcp || stays(t.udp) != udp {
		test.Errorf("%s: TCP stays %v and UDP %v; want %v and %v", when, stays(t.tcp), stays(t.udp), tcp, udp)
	}
}

func TestConnectionsStayWhileTheirGatewayAnswersAndThenFreeTheirMarks(t *testing.T) {
	k, moved := newTrial(), Situation{Gateway: second, Planned: true}
	k.run(10*time.Millisecond, moved, false)
	k.expect(t, "at a planned move", true, true)
	k.run(time.Minute, moved, true)
	k.expect(t, "a minute later", true, true)
	if k.steering.TCP == k.tcp {
		t.Error("new connections get the old gateway's mark")
	}
	k.connections = nil
	if k.run(2*censusInterval, moved, true); len(k.steering.Bindings) != 2 {
		t.Errorf("with no connections left, the bindings are %v", k.steering.Bindings)
	}
}

func TestOnlyTCPWaitsForASilentGateway(t *testing.T) {
	k, moved := newTrial(), Situation{Gateway: second}
	k.run(5*time.Second, moved, false)
	k.expect(t, "after a failure", true, false)
	k.run(time.Second, moved, true)
	k.expect(t, "when it answers again", true, true)
	k.run(tcpPatience+time.Second, moved, false)
	if k.expect(t, "after a long silence", false, false); len(k.connections) > 0 {
		t.Errorf("the kernel still has %v", k.connections)
	}
}

func TestUDPLeavesAFailedGatewayAtOnceThoughItStillAnswers(t *testing.T) {
	k, moved := newTrial(), Situation{Gateway: second, Planned: true}
	k.run(time.Minute, moved, true)
	moved.Failure = tree.FailureOf(first, k.now)
	k.run(100*time.Millisecond, moved, true)
	k.expect(t, "at the news", true, false)
	k.run(2*closingTime, moved, false)
	k.expect(t, "once it has closed", true, false)
	k.run(time.Second, moved, true)
	k.expect(t, "when it works again", true, true)
}

func TestUDPMovesOnForGoodWhereLinksKeepBreaking(t *testing.T) {
	k, moved := newTrial(), Situation{Gateway: second, Planned: true, Restless: true}
	k.run(time.Second, moved, true)
	k.expect(t, "while they do", true, false)
	moved.Restless = false
	k.run(time.Minute, moved, true)
	k.expect(t, "afterwards", true, false)
}

func TestMarksSufficeForAnyNumberOfGateways(t *testing.T) {
	k := newTrial()
	for gateway := range wire.NodeID(5 * slots) {
		k.run(20*time.Millisecond, Situation{Gateway: 100 + gateway}, true)
		if !slices.Contains(k.steering.Bindings, policy.Binding{Mark: k.steering.TCP, Gateway: 100 + gateway}) || k.steering.UDP > driver.LastGatewayMark {
			t.Fatalf("gateway %d has no mark of its own: %+v", gateway, k.steering)
		}
	}
}

func TestIdleConnectionsCostNoProbes(t *testing.T) {
	k, idle := newTrial(), Situation{Gateway: second, Idle: true}
	k.run(time.Second, idle, true)
	k.run(time.Minute, idle, false)
	k.expect(t, "while idle", true, true)
	k.run(udpPatience+time.Second, Situation{Gateway: second}, false)
	k.expect(t, "once they are used", true, false)
}

func TestAQuickRepairCostsNoProbes(t *testing.T) {
	k := newTrial()
	for now := k.now; now < k.now+probeRetry/2; now += 10 * time.Millisecond {
		if out := k.Step(now, Situation{}); len(out.Probes) > 0 {
			t.Fatalf("it probes after %v without a parent", now-k.now)
		}
	}
	k.now += probeRetry / 2
	k.run(probeRetry, Situation{Idle: true}, true)
	k.expect(t, "once the repair has taken longer", true, true)
}

func TestIdleConnectionsAreSeldomCounted(t *testing.T) {
	k, idle := newTrial(), Situation{Gateway: second, Idle: true}
	k.run(2*censusInterval, idle, true)
	k.connections = nil
	if k.run(idleCensusInterval/2, idle, true); !k.hasLeft() {
		t.Error("they were counted again at once")
	}
	if k.run(idleCensusInterval/2, idle, true); k.hasLeft() {
		t.Error("their marks are never freed")
	}
}

func (k *Keeper) hasLeft() bool {
	return slices.ContainsFunc(k.slots[:], func(s slot) bool { return s.gateway != 0 && s.gateway != k.present })
}
