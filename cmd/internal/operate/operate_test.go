package operate

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/cmd/internal/cmdtest"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

var village = []string{"northgate", "mill", "farm", "southgate", "barn", "well"}

func TestInitWritesSecretsAndReplacesNothing(t *testing.T) {
	s := newSite(t)
	for _, name := range []string{"token", "controller.key", "admin-secret", "viewer-secret"} {
		if info, err := os.Stat(s.path(name)); err != nil || info.Mode().Perm() != 0o600 {
			t.Errorf("%s: %v, %v", name, info, err)
		}
	}
	before, err := wire.ReadToken(s.path("token"))
	s.must(err)
	again := execute(t.Context(), io.Discard, "init", "--dir", s.dir)
	if after, _ := wire.ReadToken(s.path("token")); again == nil || after.Encode() != before.Encode() {
		t.Errorf("a second init gave %v", again)
	}
	for flag, want := range map[string]string{"--mode=switch": "switch", "--range=10.64": "not a prefix"} {
		dir := filepath.Join(t.TempDir(), "mesh")
		err := execute(t.Context(), io.Discard, "init", "--dir", dir, flag)
		if _, absent := os.Stat(dir); err == nil || !strings.Contains(err.Error(), want) || absent == nil {
			t.Errorf("%s: got %v, and the folder: %v", flag, err, absent)
		}
	}
}

func TestStatusShowsEachNode(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.start(village...)
	s.awaitStatus("mode, settled")
	cmdtest.WantLines(t, s.copse("status"), "6 of 6 nodes online", "first plan", "northgate up 10 3 - -\n", "southgate up 10 3 - -\n",
		"NODE STATE ROLE PARENT GATEWAY VIA APPLIED UPTIME\n", "northgate online root - northgate - 1 -\n",
		"barn, farm, mill, northgate, southgate, well: measures of traffic")
	cmdtest.WantLines(t, s.copse("status", "mill"), "Name mill", "Gateway northgate", "farm mesh0 1.25 - usable")
	var status api.Status
	if err := json.Unmarshal([]byte(s.copse("status", "--json")), &status); err != nil || status.Online() != 6 {
		t.Errorf("%v: %+v", err, status)
	}
}

func TestStatusSetsThePlanBesideWhatDiffers(t *testing.T) {
	var out strings.Builder
	status := &api.Status{Mode: "bridge", Plan: api.PlanSummary{Number: 4}, Nodes: []api.Node{
		{ID: "1", Name: "mill", Online: true, Role: "leaf", PlannedRole: "bridge", Backbone: api.Choice{Planned: "2", Actual: "3"}, Plan: 4, AppliedPlan: 2},
		{ID: "2", Name: "farm"}, {ID: "3", Name: "barn"},
	}}
	statusView{&out, status, status.Names()}.printMesh()
	cmdtest.WantLines(t, out.String(), "not settled", "mill online, unconnected leaf (plan: relay) barn (plan: farm) 2 (plan: 4) -\n", "farm offline")
}

func TestARoutersStatusGivesItsShare(t *testing.T) {
	rows := sightings(api.Node{Share: &api.FairShare{Weight: 3, Text: "set by the air around mill"}}, time.Time{})
	if got := fmt.Sprint(rows); got != "[[Share set by the air around mill] [Weight 3]]" {
		t.Errorf("the rows are %s", got)
	}
}

func TestChoicesSurviveARestartAndABackup(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	stop := s.start(village...)
	s.awaitStatus("mode, settled")
	followed, _ := s.background("events", "--follow")
	cmdtest.WantLines(t, s.copse("node", "pin", "mill", "southgate"), "mill is pinned to southgate")
	s.awaitStatus(`mill +online, pinned to southgate +\w+ +\w+ +southgate +farm`)
	s.copse("node", "drain", "barn")
	s.copse("node", "revoke", "well")
	s.copse("backup", s.path("backup.db"))
	s.await("(?s)first plan.*well is revoked", followed.String)
	stop()
	s.await("lost the controller", followed.String)

	const choices = `(?s)barn +online[a-z, ]*drained.*pinned to southgate.*well +offline, revoked`
	stop = s.start(village...)
	s.awaitStatus(choices)
	s.copse("node", "undrain", "barn")
	s.copse("node", "unpin", "mill")
	s.copse("node", "forget", "well")
	s.await("(?s)started with 6 nodes.*well is forgotten", followed.String)
	stop()

	stop = s.start()
	if out := s.copse("status"); strings.Contains(out, "well  ") || strings.Contains(out, "drained ") || strings.Contains(out, "pinned to") {
		t.Errorf("choices that were undone are back:\n%s", out)
	}
	stop()

	s.must(os.Rename(s.path("backup.db"), s.path("copse.db")))
	s.start(village...)
	s.awaitStatus(choices)
}

func TestRefusalsSayWhatToDo(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.start(village...)
	s.awaitStatus("6 of 6")
	s.must(os.WriteFile(s.path("wrong"), []byte(api.NewSecret()), 0o600))
	for want, args := range map[string][]string{
		`no node has the name or id "moat"`: {"node", "drain", "moat"},
		`or id "ditch"`:                     {"status", "ditch"},
		"switch it off first":               {"node", "forget", "mill"},
		"not this controller's admin":       {"node", "drain", "mill", "--admin-secret-file", s.path("wrong")},
		"holds the routers' token":          {"node", "drain", "mill", "--admin-secret-file", s.path("token")},
		"a backup replaces nothing":         {"backup", s.path("copse.db")},
		"another controller is using it":    {"controller"},
	} {
		if _, err := s.try(args...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %q", args, err, want)
		}
	}
	if err := execute(t.Context(), io.Discard, "node", "drain", "mill", "--http", s.front); err == nil || !strings.Contains(err.Error(), "--admin-secret-file") {
		t.Errorf("with no secret, got %v", err)
	}
}

func TestNamesStayTextAndSecretsStayOut(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	const name = "$(mill)\x1b[2J\n\u202egate"
	s.start("northgate", name, "farm")
	s.awaitStatus("mode, settled")
	all := s.copse("node", "drain", name) + s.copse("status") + s.copse("status", name) + s.copse("status", "--json") +
		s.copse("events") + s.copse("events", "--json") + s.log.String()
	if strings.ContainsAny(all, "\x1b\u202e") || !strings.Contains(s.log.String(), "$(mill)") {
		t.Errorf("the name is missing or raw in:\n%q", all)
	}
	all += s.copse("backup", "-")
	for _, file := range []string{"token", "controller.key", "admin-secret", "viewer-secret"} {
		secret, err := os.ReadFile(s.path(file))
		if s.must(err); strings.Contains(all, strings.TrimSpace(string(secret))) {
			t.Errorf("the %s was shown, logged or stored", file)
		}
	}

	var offers strings.Builder
	s.must(execute(t.Context(), &offers, "__complete", "node", "pin", "--config", s.path(settingsName), "farm", ""))
	if got := offers.String(); !strings.Contains(got, "northgate\n") || strings.Contains(got, "farm") || strings.Contains(got, "$") {
		t.Errorf("the gateways offered to the shell: %q", got)
	}
}
