package topology_test

import (
	"bytes"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/copse-mesh/copse/topology"
)

func TestNetJSONRoundTrip(t *testing.T) {
	want := &topology.Graph{
		Label: "Hill <top>", Metric: topology.MetricETX,
		Nodes: []topology.Node{
			{ID: "a", Label: "Café", Gateway: true, UplinkCapacity: 50, Position: &topology.Position{X: 12.4, Y: 51.3, Geographic: true}},
			{ID: "b\n\"", Demand: new(0.0), BridgeCost: new(2.5), NeverBridge: true, Position: &topology.Position{X: -1}},
			{ID: "10.0.0.1/24", Clients: 3},
		},
		Links: []topology.Link{
			{Source: "b\n\"", Target: "a", Cost: 1.25, Capacity: 10, Distance: 300, Systems: []topology.System{{Name: "dish", Cost: 90, MaxDegree: 2}}},
			{Source: "a", Target: "10.0.0.1/24", Cost: 2, Type: "vpn", Rate: 40, Channel: "36"},
			{Source: "a", Target: "10.0.0.1/24", Cost: 3, Type: "vpn", Channel: "40"},
			{Source: "a", Target: "10.0.0.1/24", Cost: 1, Type: topology.TypeWired, ID: "00c0ffee"},
			{Source: "10.0.0.1/24", Target: "a", Cost: 4, Type: topology.TypeWired, ID: "12345678"},
		},
	}
	var file bytes.Buffer
	err := want.WriteNetJSON(&file, topology.WriteOptions{
		Node: func(topology.Node) topology.Properties { return topology.Properties{"role": "leaf"} },
	})
	if err != nil || !bytes.Contains(file.Bytes(), []byte(`"role":"leaf"`)) {
		t.Fatalf("wrote %s, error %v", &file, err)
	}
	got, summary, err := topology.Read(&file, topology.ReadOptions{})
	if err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(want, got); diff != "" || len(summary.Notes) > 0 {
		t.Errorf("notes %v, graph (-want +got):\n%s", summary.Notes, diff)
	}
}
