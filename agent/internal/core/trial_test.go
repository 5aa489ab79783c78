package core

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/agent/internal/uplink"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

var change = wire.Settings{"some=thing"}

// try starts a trial at the gateway, which is a portal.
func (p *pair) try(edit func(*settings.Local)) *Core {
	c := p.cores[0]
	local := c.host.Local
	local.Controllers, local.Uplinks = []string{"192.0.2.1:7470"}, []string{"wan"}
	_ = c.Configure(p.now, local)
	c.SetChannel(p.now, Channel{Connected: true, Direct: true})
	p.run(2 * time.Second)
	edit(&local)
	c.trials.reported.Refused = false
	c.config.Remote.Resolve = func(wire.Settings) (settings.Local, error) { return local, nil }
	c.SetTrial(p.now, wire.Trial{ID: 1, Settings: change})
	return c
}

func (p *pair) wantStage(t *testing.T, stage wire.TrialStage, reason string) {
	t.Helper()
	if got := p.reports[0].Remote; got.Stage != stage || !strings.Contains(got.Reason, reason) || (len(got.Kept) > 0) != (stage == wire.TrialKept) {
		t.Fatalf("at %v the report has %+v; want stage %d for %q", p.now, got, stage, reason)
	}
}

func TestSettingsAreKeptOnlyOnceSoundConfirmedAndStored(t *testing.T) {
	p := newPair(t)
	c := p.try(func(l *settings.Local) { l.InterfaceCosts = map[string]float64{"gateway0": 9} })
	p.run(soakTime - time.Second)
	p.wantStage(t, wire.TrialRunning, "")
	p.run(2 * time.Second)
	p.wantStage(t, wire.TrialSound, "")
	if r := p.reports[0]; r.Links[0].Cost < 9 || !slices.Equal(r.Remote.Behind, []wire.NodeID{p.cores[1].self.ID}) {
		t.Errorf("the link costs %v, and %v are behind", r.Links[0].Cost, r.Remote.Behind)
	}
	c.SetTrial(p.now, wire.Trial{ID: 1, Keep: true})
	proven := c.Step(p.now).Proven
	c.SetTrial(p.now, wire.Trial{ID: 1, Undo: true}) // too late
	p.run(wire.TrialTime)
	if p.wantStage(t, wire.TrialSound, ""); proven == nil || strings.Contains(string(c.Describe(p.now, nil)), "some=thing") {
		t.Fatalf("to be stored: %v; the status:\n%s", proven, c.Describe(p.now, nil))
	}
	proven.Err = errors.New("no space")
	c.SetProven(*proven)
	p.run(time.Second)
	if p.wantStage(t, wire.TrialKept, ""); c.host.InterfaceCosts == nil || !strings.Contains(string(c.Describe(p.now, nil)), "some=thing") || !strings.Contains(strings.Join(p.reports[0].Problems, ""), "no space") {
		t.Errorf("the status is:\n%s", c.Describe(p.now, nil))
	}
}

func TestHarmIsUndoneWhateverTheControllerSays(t *testing.T) {
	for reason, befall := range map[string]func(*Core){
		"uplink stopped working": func(c *Core) { c.SetUplink(uplink.Verdict{Grade: tree.GradeFailing}) },
		"lost the controller":    func(c *Core) { c.SetChannel(0, Channel{}) },
	} {
		p := newPair(t)
		c := p.try(func(l *settings.Local) { l.RelayCost = 7 })
		befall(c)
		c.SetTrial(p.now, wire.Trial{ID: 1, Keep: true})
		p.run(wire.TrialTime - time.Second)
		p.wantStage(t, wire.TrialRunning, "")
		p.run(2 * time.Second)
		stage := wire.TrialHarmful
		if !c.channel.Connected {
			stage = wire.TrialUnanswered
		}
		c.SetTrial(p.now, wire.Trial{ID: 1, Settings: change}) // a repeat starts nothing
		if p.wantStage(t, stage, reason); c.host.RelayCost != 0 {
			t.Errorf("%s: the change is still in force", reason)
		}
	}
}

func TestWhatCountsAsHarm(t *testing.T) {
	all := service{gateway: true, uplink: true, direct: true, linked: true, clients: true}
	portal := &settings.Settings{Local: settings.Local{Uplinks: []string{"wan"}, Controllers: []string{"a:1"}}}
	for want, lose := range map[string]func(*service){
		"uplink stopped":        func(s *service) { s.uplink = false },
		"no neighbour":          func(s *service) { s.linked = false },
		"no gateway":            func(s *service) { s.gateway = false },
		"did not answer at a:1": func(s *service) { s.direct = false },
		"no port for clients":   func(s *service) { s.clients = false },
		"kernel refused":        func(s *service) { s.refusal = driver.ErrStale },
		"runs STP":              func(s *service) { s.shortcomings = []error{errors.New("br0 runs STP")} },
	} {
		less := all
		if lose(&less); !strings.Contains(harm(all, less, portal), want) || harm(less, less, portal) != "" {
			t.Errorf("got %q, and %q where it was so before; want %q", harm(all, less, portal), harm(less, less, portal), want)
		}
	}
	if all.serves = true; harm(all, service{linked: true, clients: true}, &settings.Settings{}) != "" {
		t.Error("a router cannot be told to stop being a gateway and a portal")
	}
}

func TestTheAgentRefusesWhatCannotWork(t *testing.T) {
	for reason, edit := range map[string]func(*settings.Local){
		"no interface mesh9": func(l *settings.Local) { l.Interfaces, l.Devices = []string{"mesh9"}, []string{"mesh9"} },
		"given twice":        func(l *settings.Local) { l.Uplinks = l.Interfaces },
	} {
		p := newPair(t)
		c := p.try(edit)
		p.run(time.Second)
		if p.wantStage(t, wire.TrialRefused, reason); c.host.Interfaces[0] != "gateway0" || c.host.Uplinks[0] != "wan" {
			t.Errorf("%s: in force is %+v", reason, c.host.Local)
		}
	}
	p := newPair(t)
	p.cores[0].SetTrial(p.now, wire.Trial{ID: 1, Settings: change})
	p.run(time.Second)
	if p.wantStage(t, wire.TrialRefused, "owner"); !p.reports[0].Remote.Refused {
		t.Error("the owner's choice is not reported")
	}
}
