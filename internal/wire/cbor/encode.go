package cbor

import (
	"encoding"
	"math"
	"reflect"
	"strings"

	"github.com/x448/float16"
)

// Marshal encodes a value in the fewest bytes. It panics on a type that no message may hold.
func Marshal[T any](value T) []byte { return appendValue(nil, reflect.ValueOf(&value).Elem()) }

func appendValue(to []byte, v reflect.Value) []byte {
	if packer, ok := v.Addr().Interface().(encoding.BinaryMarshaler); ok {
		packed, err := packer.MarshalBinary()
		if err != nil {
			panic(err)
		}
		return append(appendHead(to, byteString, uint64(len(packed))), packed...)
	}
	switch kind := v.Kind(); {
	case (kind == reflect.Pointer || kind == reflect.Slice) && v.IsNil():
		return append(to, byte(simple)|isNull)
	case kind == reflect.Pointer:
		return appendValue(to, v.Elem())
	case kind == reflect.Bool && v.Bool():
		return append(to, byte(simple)|isTrue)
	case kind == reflect.Bool:
		return append(to, byte(simple)|isFalse)
	case v.CanUint():
		return appendHead(to, unsigned, v.Uint())
	case v.CanInt() && v.Int() < 0:
		return appendHead(to, negative, uint64(^v.Int()))
	case v.CanInt():
		return appendHead(to, unsigned, uint64(v.Int()))
	case kind == reflect.Float64:
		return appendFloat(to, v.Float())
	case kind == reflect.String:
		return append(appendHead(to, textString, uint64(v.Len())), v.String()...)
	case holdsBytes(v.Type()):
		return append(appendHead(to, byteString, uint64(v.Len())), v.Bytes()...)
	case kind == reflect.Slice:
		to = appendHead(to, array, uint64(v.Len()))
		for i := range v.Len() {
			to = appendValue(to, v.Index(i))
		}
		return to
	case kind == reflect.Struct:
		return appendStruct(to, v)
	}
	panic("cbor: cannot encode " + v.Type().String())
}

func appendStruct(to []byte, v reflect.Value) []byte {
	var (
		body  []byte
		count uint64
	)
	for i := range v.NumField() {
		key, options := keyOf(v.Type().Field(i))
		field := v.Field(i)
		if strings.Contains(options, "omit") && (field.IsZero() || field.Kind() == reflect.Slice && field.Len() == 0) {
			continue
		}
		body, count = appendValue(appendHead(body, unsigned, key), field), count+1
	}
	return append(appendHead(to, pairs, count), body...)
}

func appendFloat(to []byte, f float64) []byte {
	single := float32(f)
	switch half := float16.Fromfloat32(single); {
	case math.IsNaN(f):
		return appendSized(to, simple, twoBytes, 0x7e00)
	case float64(half.Float32()) == f:
		return appendSized(to, simple, twoBytes, uint64(half.Bits()))
	case float64(single) == f:
		return appendSized(to, simple, fourBytes, uint64(math.Float32bits(single)))
	}
	return appendSized(to, simple, eightBytes, math.Float64bits(f))
}

func appendHead(to []byte, kind major, n uint64) []byte {
	switch {
	case n < oneByte:
		return append(to, byte(kind)|byte(n))
	case n <= math.MaxUint8:
		return appendSized(to, kind, oneByte, n)
	case n <= math.MaxUint16:
		return appendSized(to, kind, twoBytes, n)
	case n <= math.MaxUint32:
		return appendSized(to, kind, fourBytes, n)
	}
	return appendSized(to, kind, eightBytes, n)
}

func appendSized(to []byte, kind major, size byte, n uint64) []byte {
	to = append(to, byte(kind)|size)
	for shift := 8<<(size-oneByte) - 8; shift >= 0; shift -= 8 {
		to = append(to, byte(n>>shift))
	}
	return to
}
