package cluster

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"net/netip"
	"os"
	"reflect"
	"testing"

	"github.com/fxamacker/cbor/v2"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/wire"
)

// released is what the first release with etcd made of a state that had every field set.
type released struct {
	// State is as [store.Encode] wrote it. The keys of Etcd lack their prefix.
	State, File []byte
	Etcd        map[string][]byte
}

// missing returns the path of the first item of CBOR that has been lost or changed. Others may have been added.
func missing(was, is any) string {
	switch was := was.(type) {
	case map[any]any:
		is, _ := is.(map[any]any)
		for key := range was {
			if path := missing(was[key], is[key]); path != "" {
				return fmt.Sprint(key, ".", path)
			}
		}
	case []any:
		is, _ := is.([]any)
		if len(is) != len(was) {
			return "length"
		}
		for i := range was {
			if path := missing(was[i], is[i]); path != "" {
				return fmt.Sprint(i, ".", path)
			}
		}
	default:
		if !reflect.DeepEqual(was, is) {
			return fmt.Sprint("value: ", was, " is now ", is)
		}
	}
	return ""
}

func (r released) wantWhole(t *testing.T, state store.State) {
	t.Helper()
	var stream bytes.Buffer
	var was, is any
	must(t, store.Encode(&stream, []store.State{state}))
	must(t, cbor.Unmarshal(r.State, &was))
	must(t, cbor.Unmarshal(stream.Bytes(), &is))
	if path := missing(was, is); path != "" || len(state.Nodes) == 0 {
		t.Errorf("%d nodes, which lack %s", len(state.Nodes), path)
	}
}

func releasedStore(t *testing.T, settings configs.Etcd, etcd *clientv3.Client) {
	packed, err := os.Open("testdata/d8e978a.cbor.gz")
	must(t, err)
	defer packed.Close()
	unpacked, err := gzip.NewReader(packed)
	must(t, err)
	var r released
	must(t, cbor.NewDecoder(unpacked).Decode(&r))

	file, state, err := store.Open(writeFile(t, r.File))
	must(t, err)
	must(t, file.Close())
	r.wantWhole(t, state)

	settings.Prefix = "/copse/" // each value is sealed with its key
	for key, value := range r.Etcd {
		_, err := etcd.Put(t.Context(), settings.Prefix+key, string(value))
		must(t, err)
	}
	first := join(t, settings, sharedKey)
	w, state := first.take()
	r.wantWhole(t, state)

	assignment := wire.Assignment{Revised: 9, Naming: wire.Naming{Name: "library", At: 8}, LANs: []wire.LAN{
		{Interface: "guest", Guest: true, Networks: []wire.Network{{Prefix: netip.MustParsePrefix("10.64.87.0/24"), Since: 7}}},
	}}
	state.Nodes[0].Assignment = assignment
	must(t, w.Write(store.State{Meta: state.Meta, Nodes: state.Nodes}))
	second := join(t, settings, sharedKey).standBy()
	first.leave()
	_, taken := second.take()
	for _, state := range []store.State{taken, second.held()} {
		if r.wantWhole(t, state); !state.Nodes[0].Assignment.Equal(assignment) {
			t.Errorf("after a takeover, the assignment is %+v", state.Nodes[0].Assignment)
		}
	}
}
