package jsonstream

import (
	"encoding/json"
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
)

func TestAStatusReadsBackWhole(t *testing.T) {
	want := &api.Status{Mode: "route", Nodes: []api.Node{{Name: "\"}\u202e\x7f"}, {Name: "mill"}}, Problems: []api.Problem{{Text: "é"}}}
	var text strings.Builder
	w := New(&text)
	w.Status(want)
	var got *api.Status
	if err := w.End(); err != nil || json.Unmarshal([]byte(text.String()), &got) != nil || !reflect.DeepEqual(got, want) || strings.ContainsAny(text.String(), "\u202e\x7f") {
		t.Errorf("got %v and %q", err, &text)
	}
	want.Nodes[1].Traffic = &api.Traffic{In: math.NaN()}
	if w.Status(want); w.End() == nil {
		t.Error("a number that JSON lacks is no error")
	}
}
