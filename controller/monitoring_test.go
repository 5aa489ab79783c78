package controller_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// measure has every agent report all that it can.
func (f *fleet) measure(s *site) {
	for _, a := range f.agents {
		a.change(func() {
			r := &a.report
			r.Abilities, r.Uptime, r.Location = wire.AllAbilities(), time.Hour, &wire.Location{Latitude: 52.5, Longitude: 13.4}
			if r.Uplink != nil {
				r.Uplink = &wire.Uplink{Up: true, Capacity: 10}
			}
			for i := range r.Links {
				r.Links[i].Cost, r.Links[i].Traffic = 2, wire.Traffic{In: 8, Out: 8}
				r.Links[i].Quality = &wire.Quality{Loss: 0.25, RoundTrip: time.Millisecond, Signal: -70, BitRate: 54}
			}
		})
	}
	s.await("the measures", func() bool { return len(s.status().HeldBack) == 0 })
}

func TestAlertsAndDashboardUseRealMetrics(t *testing.T) {
	const dir = "../configs/monitoring/"
	s, f, _ := smallMesh(t)
	f.measure(s)
	s.must(s.order(api.Drain, "n4"))
	_, metrics := s.request(http.MethodGet, "/metrics", "")
	promtool := func(args ...string) {
		cmd := exec.Command(testenv.Program(t, "promtool", "prometheus"), args...)
		cmd.Stdin = strings.NewReader(metrics)
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("promtool %v: %v\n%s", args, err, out)
		}
	}
	promtool("check", "metrics")
	promtool("test", "rules", dir+"alerts_test.yml")
	if !strings.Contains(metrics, "\ncopse_nodes_online 9\n") {
		t.Errorf("got %s", metrics)
	}
	if got := len(regexp.MustCompile(`(?m)^copse_link_traffic_bytes_per_second\{.* 1e\+06$`).FindAllString(metrics, -1)); got != 24 {
		t.Errorf("%d series give a link's traffic, want two for each of 12 links", got)
	}

	notEtcd := httptest.NewServer(http.NotFoundHandler())
	t.Cleanup(notEtcd.Close)
	standby := newSite(t, "etcd: ["+notEtcd.URL+"]\n")
	standby.run()
	_, standbys := standby.request(http.MethodGet, "/metrics", "")
	if strings.Contains(standbys, "copse_store_writable") || strings.Contains(metrics, "copse_standby_ready") {
		t.Error("the alerts cannot tell a standby from the active controller")
	}

	alerts, err := os.ReadFile(dir + "alerts.yml")
	s.must(err)
	dashboard, err := os.ReadFile(dir + "grafana.json")
	s.must(err)
	for _, name := range regexp.MustCompile(`copse_\w+`).FindAllString(string(alerts)+string(dashboard), -1) {
		if !strings.Contains(metrics+standbys, "# TYPE "+name+" ") {
			t.Errorf("the controller has no metric %s", name)
		}
	}
	var read struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	s.must(json.Unmarshal(dashboard, &read))
	rules := "groups:\n- name: panels\n  rules:\n"
	for i, panel := range read.Panels {
		for j, target := range panel.Targets {
			rules += fmt.Sprintf("  - {record: panel%d_%d, expr: %q}\n", i, j, target.Expr)
		}
	}
	s.must(os.WriteFile(s.path("panels.yml"), []byte(rules), 0o600))
	promtool("check", "rules", s.path("panels.yml"))
}

func TestMeshviewerMapReadsBackAsTheMesh(t *testing.T) {
	s, f, _ := smallMesh(t)
	f.measure(s)
	_, viewed := s.request(http.MethodGet, "/api/v1/meshviewer.json", "")
	g, _, err := topology.Read(strings.NewReader(viewed), topology.ReadOptions{})
	if s.must(err); len(g.Nodes) != 9 || len(g.Links) != 12 {
		t.Fatalf("got %s", viewed)
	}
	if n, l := g.Nodes[0], g.Links[0]; n.Position == nil || n.Position.Y != 52.5 || l.Cost < 1.99 || l.Cost > 2.01 {
		t.Errorf("read %+v and %+v", n, l)
	}
}
