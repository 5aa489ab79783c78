package mesh_test

import (
	"cmp"
	"encoding/json"
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// FuzzReports sends reports that are within the protocol's limits but make no
// sense. The planner must cope, and the mesh settle once true reports follow.
func FuzzReports(f *testing.F) {
	for field := range byte(reportEdits) {
		f.Add([]byte{4, field, 4, 0, field, 9, 8, field, 3})
	}
	f.Fuzz(func(t *testing.T, script []byte) {
		w := newWorld(t, meshgen.Grid(3, 2, 8), func(w *world) { w.settings.HoldDown = time.Second })
		w.settle(2 * time.Second)
		for edit := range slices.Chunk(script[:min(len(script)/3, 30)*3], 3) {
			r := w.routers[int(edit[0])%len(w.routers)]
			report := *cmp.Or(r.reported, &r.Report)
			w.garble(&report, edit[1], edit[2])
			r.reported, w.now = &report, w.now.Add(300*time.Millisecond)
			w.mesh.Receive(r.id(), &report, w.now)
			w.runController()
			if !encodes(w.status()) || !encodes(w.view().Plan()) {
				t.Fatalf("no JSON after the report %+v", report)
			}
		}
		w.run(time.Second)
		if s := w.settle(time.Minute); s.Online() != len(w.routers) {
			t.Errorf("%d online:\n%s", s.Online(), w.journal())
		}
	})
}

func encodes[T any](value T) bool {
	_, err := json.Marshal(value)
	return err == nil
}

const reportEdits = 14

func (w *world) garble(r *wire.Report, field, value byte) {
	id := wire.NodeID(value % 2) // nobody, or a stranger
	if i := int(value % 12); i < len(w.routers) {
		id = w.routers[i].id()
	}
	quantity := []float64{0, math.SmallestNonzeroFloat64, 1, wire.MaxQuantity}[value%4]
	switch field % reportEdits {
	case 0:
		r.Backbone.Root = id
	case 1:
		r.Backbone.Parent = id
	case 2:
		r.Forest.Root = id
	case 3:
		r.Forest.Parent = id
	case 4:
		r.Links = append(slices.Clone(r.Links), wire.Link{Neighbour: id, Cost: max(1, quantity), Boot: wire.BootID(value)})
	case 5:
		r.Links = r.Links[:int(value)%(len(r.Links)+1)]
	case 6:
		r.Links = slices.Clone(r.Links)
		for i := range r.Links {
			r.Links[i].Cost, r.Links[i].Capacity = max(1, quantity), quantity
		}
	case 7:
		r.Uplink = []*wire.Uplink{{Up: true, Capacity: quantity}, nil, {}}[value%3]
	case 8:
		r.Portal = !r.Portal
	case 9:
		r.Observing = !r.Observing
	case 10:
		r.NeverBridge, r.BridgeCost = value%3 == 0, quantity
	case 11:
		r.Tried.Number = math.MaxUint64 >> (value % 64)
	case 12:
		r.Prefixes = []netip.Prefix{netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 64, value}), int(value%40)), {}}
		r.Networks = r.Prefixes
	case 13:
		r.Name = id.String()
	}
}
