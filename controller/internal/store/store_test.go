package store

import (
	"bytes"
	"compress/gzip"
	"io"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"go.etcd.io/bbolt"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// sample is what testdata/format1.db.gz holds.
func sample() State {
	when := time.Date(2026, 1, 2, 3, 4, 5, 6, time.UTC)
	s := State{
		Meta:   Meta{Series: 7, Searched: "digest", Breaches: []api.Problem{{Text: "too deep", Nodes: []api.NodeID{"01"}}}},
		Plans:  []api.PlanSummary{{Number: 3, Time: when, Reason: "first plan", Bridges: 2, Changed: 60, Moved: 1}},
		Events: []api.Event{{Number: 9, Time: when, Kind: api.EventNode, Text: "mast came online", Nodes: []api.NodeID{"01"}}},
	}
	for id := wire.NodeID(1); id <= 60; id++ {
		s.Nodes = append(s.Nodes, Node{
			ID: id, Key: wire.PublicKey{byte(id)}, Online: true, Choices: Choices{Drained: true, Revoked: id == 2, PinnedTo: 5},
			Report: wire.Report{
				Name: "mast", Uplink: &wire.Uplink{Up: true, Capacity: 10}, Prefixes: []netip.Prefix{netip.MustParsePrefix("10.64.1.0/24")},
				Links: []wire.Link{{Neighbour: id + 1, Interface: "mesh0", Cost: 1.3}},
			},
			Share: &wire.Plan{ID: wire.PlanID{Series: 7, Number: 3}, Role: wire.RoleLeaf, Forest: wire.Placement{Root: 5, Parent: 4, Backups: []wire.NodeID{6}}},
		})
	}
	return s
}

func differences(want, got State) string {
	return cmp.Diff(want, got, cmpopts.EquateComparable(netip.Prefix{}))
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// written returns the bytes of a store after the writes.
func written(t testing.TB, writes ...State) []byte {
	t.Helper()
	s, _, err := Open(filepath.Join(t.TempDir(), "copse.db"))
	must(t, err)
	defer s.Close()
	for _, changes := range writes {
		must(t, s.Write(changes))
	}
	file, err := s.Copy()
	must(t, err)
	return file
}

// reopen also checks that a file that is refused is left as it was.
func reopen(t *testing.T, file []byte) (State, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "copse.db")
	must(t, os.WriteFile(path, file, 0o644))
	s, state, err := Open(path)
	if err != nil {
		if after, _ := os.ReadFile(path); !bytes.Equal(after, file) || !strings.Contains(err.Error(), path) {
			t.Errorf("the file was changed, or is not named in: %v", err)
		}
		return state, err
	}
	if info, _ := os.Stat(path); info.Mode().Perm() != 0o600 {
		t.Errorf("mode %v", info.Mode())
	}
	return state, s.Close()
}

func TestWritesAddUp(t *testing.T) {
	want := sample()
	want.Nodes[1].Report.Name = "renamed"
	got, err := reopen(t, written(t, sample(), State{Meta: want.Meta, Nodes: want.Nodes[1:2], Forgotten: []wire.NodeID{1}}))
	must(t, err)
	if want.Nodes = want.Nodes[1:]; differences(want, got) != "" {
		t.Error(differences(want, got))
	}
}

func TestFirstFormatStillOpens(t *testing.T) {
	packed, err := os.Open("testdata/format1.db.gz")
	must(t, err)
	defer packed.Close()
	unpacked, err := gzip.NewReader(packed)
	must(t, err)
	file, err := io.ReadAll(unpacked)
	must(t, err)
	got, err := reopen(t, file)
	must(t, err)
	if diff := differences(sample(), got); diff != "" {
		t.Error(diff)
	}
}

func TestHistoryIsBounded(t *testing.T) {
	var writes [2]State
	for number := range uint64(MaxPlans + 500) {
		half := &writes[number/750]
		half.Plans = append(half.Plans, api.PlanSummary{Number: number})
	}
	got, err := reopen(t, written(t, writes[:]...))
	must(t, err)
	if len(got.Plans) != MaxPlans || got.Plans[0].Number != 500 {
		t.Errorf("kept %d plans from %d on", len(got.Plans), got.Plans[0].Number)
	}
}

func TestEmptyFilesStartAfresh(t *testing.T) {
	for _, file := range [][]byte{nil, written(t)} {
		if got, err := reopen(t, file); err != nil || differences(State{}, got) != "" {
			t.Errorf("%d bytes: got %+v, %v", len(file), got, err)
		}
	}
}

func TestSecondOpenIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "copse.db")
	first, _, err := Open(path)
	must(t, err)
	defer first.Close()
	if _, _, err := Open(path); err == nil || !strings.Contains(err.Error(), "another controller") {
		t.Errorf("got %v", err)
	}
}

func TestLaterFormatIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "copse.db")
	must(t, os.WriteFile(path, written(t, sample()), 0o600))
	db, err := bbolt.Open(path, 0o600, nil)
	must(t, err)
	must(t, db.Update(func(tx *bbolt.Tx) error { return tx.Bucket(metaBucket).Put(formatKey, numberKey(Format+1)) }))
	must(t, db.Close())
	file, _ := os.ReadFile(path)
	if _, err := reopen(t, file); err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("got %v", err)
	}
}

// Damage must be refused, unless it fell where nothing is kept.
func TestDamageIsNeverTakenForData(t *testing.T) {
	sound, page := written(t, sample()), os.Getpagesize()
	for _, file := range [][]byte{[]byte("listen: :7470\n"), bytes.Repeat([]byte("text"), 9000), sound[:page], sound[:len(sound)-2*page]} {
		if _, err := reopen(t, file); err == nil || !strings.Contains(err.Error(), "damaged") {
			t.Errorf("a file of %d bytes: got %v", len(file), err)
		}
	}
	const damageTrials = 150
	random, refused := rand.New(rand.NewPCG(1, 2)), 0
	for trial := range damageTrials {
		file := bytes.Clone(sound)
		// The first two pages are bbolt's headers, which have checksums and stand in for each other.
		at := page*(2+random.IntN(len(file)/page-2)) + random.IntN([]int{16, 64, page - 8}[trial%3])
		for i := range 1 + random.IntN(8) {
			file[at+i] = byte(random.Uint32())
		}
		if got, err := reopen(t, file); err != nil {
			refused++
		} else if diff := differences(sample(), got); diff != "" {
			t.Fatalf("damage at byte %d went unnoticed: %s", at, diff)
		}
	}
	if refused < damageTrials/3 {
		t.Errorf("only %d damaged files were refused", refused)
	}
}

func FuzzOpen(f *testing.F) {
	sound, headers := written(f, sample()), 2*os.Getpagesize()
	f.Add(uint16(8), []byte{0xff, 0xff, 0xff, 0xff})
	f.Add(uint16(5000), []byte("text"))
	f.Fuzz(func(t *testing.T, at uint16, patch []byte) {
		file := bytes.Clone(sound)
		copy(file[headers+int(at)%(len(file)-headers):], patch)
		if got, err := reopen(t, file); err == nil && differences(sample(), got) != "" {
			t.Errorf("the damage went unnoticed: %s", differences(sample(), got))
		}
	})
}
