package wire

import (
	"bytes"
	"encoding/hex"
	"math"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	library "github.com/fxamacker/cbor/v2"
	"github.com/google/go-cmp/cmp"

	"github.com/copse-mesh/copse/internal/wire/cbor"
)

// Released programs use the library, with these options.
var (
	releasedEncoder, _ = library.EncOptions{ShortestFloat: library.ShortestFloat16}.EncMode()
	releasedDecoder, _ = library.DecOptions{MaxArrayElements: MaxRevoked, MaxMapPairs: 64, MaxNestedLevels: 8}.DecMode()
)

// fill sets most of a value's parts at random.
func fill(random *rand.Rand, v reflect.Value) {
	bits := random.Uint64() >> random.IntN(64)
	switch {
	case random.IntN(5) == 0:
	case v.Type() == reflect.TypeFor[netip.Prefix]():
		address, _ := netip.AddrFromSlice(bytes.Repeat([]byte{byte(bits)}, 4<<(2*random.IntN(2))))
		v.Set(reflect.ValueOf(netip.PrefixFrom(address, random.IntN(33))))
	case v.Type() == reflect.TypeFor[netip.Addr]():
		address, _ := netip.AddrFromSlice(bytes.Repeat([]byte{byte(bits)}, 4<<(2*random.IntN(2))))
		v.Set(reflect.ValueOf(address))
	case v.CanUint():
		v.SetUint(bits)
	case v.CanInt():
		v.SetInt(int64(bits) * int64(1-2*random.IntN(2)))
	case v.CanFloat():
		v.SetFloat([]float64{random.NormFloat64(), float64(random.Float32()), float64(bits%4096) / 16, 1 / float64(bits|1<<24), 0x1p-24, math.Inf(-1)}[random.IntN(6)])
	case v.Kind() == reflect.Bool:
		v.SetBool(true)
	case v.Kind() == reflect.String:
		v.SetString(strings.Repeat("é", random.IntN(200)))
	case v.Kind() == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(random, v.Elem())
	case v.Kind() == reflect.Struct:
		for _, field := range v.Fields() {
			fill(random, field)
		}
	default:
		if size := random.IntN(4); v.Kind() == reflect.Slice {
			v.Set(reflect.MakeSlice(v.Type(), size, size))
		}
		for i := range v.Len() {
			fill(random, v.Index(i))
		}
	}
}

func expectReleasedBytes[T any](t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		var value, ours, theirs T
		fill(random, reflect.ValueOf(&value).Elem())
		want, err := releasedEncoder.Marshal(value)
		if got := cbor.Marshal(value); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("%+v is written as\n%x, and was\n%x (%v)", value, got, want, err)
		}
		if err, theirErr := cbor.Unmarshal(want, &ours), releasedDecoder.Unmarshal(want, &theirs); err != nil || theirErr != nil || !reflect.DeepEqual(ours, theirs) {
			t.Fatalf("%x is read as\n%+v (%v), and was\n%+v (%v)", want, ours, err, theirs, theirErr)
		}
	}
}

func TestEveryRecordIsWrittenAndReadAsReleased(t *testing.T) {
	expectReleasedBytes[Message](t)
	expectReleasedBytes[Token](t)
	expectReleasedBytes[Reply](t)
	expectReleasedBytes[storedGrant](t)
}

func TestOtherWritersOfCBORAreUnderstood(t *testing.T) {
	want := Message{Report: &Report{Name: "ab", BridgeCost: 2, Problems: []string{"c"}}}
	for name, text := range map[string]string{
		"open lengths":       "bf01bf017f61616162ff0a02129f6163ffffff",
		"long numbers, tags": "d9d9f7b80119" + "0001a301626162" + "0afb4000000000000000" + "12816163",
		"unknown keys":       "a301a3016261620a0212816163" + "6178a1018201f93c00" + "1863c24101",
	} {
		data, _ := hex.DecodeString(text)
		var got Message
		if err := cbor.Unmarshal(data, &got); err != nil || !cmp.Equal(got, want, addresses) {
			t.Errorf("%s: %v\n%s", name, err, cmp.Diff(want, got, addresses))
		}
	}
}

func TestBadCBORIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		"a101":                           "EOF",
		"a1047bffffffffffffffff":         "EOF",
		"a000":                           "1 bytes follow",
		"a1031c":                         "not CBOR",
		"a10301":                         "no bool",
		"a10461ff":                       "no string",
		"a102a101a1011b0000000100000000": "no uint32",
		"a11863" + strings.Repeat("81", 8) + "00":       "nested",
		"a102a105991001" + strings.Repeat("01", 0x1001): "over 4096",
	} {
		data, _ := hex.DecodeString(text)
		if err := cbor.Unmarshal(data, new(Message)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: got %v; want %q", text, err, want)
		}
	}
}
