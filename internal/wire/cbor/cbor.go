// Package cbor writes and reads Copse's messages as CBOR (RFC 8949). A general library would be a twelfth
// of the agent, so this has only what they need; its tests hold it to that library's bytes.
//
// A struct is a map, whose keys are the numbers in its fields' tags: `cbor:"7,keyasint,omitempty"`.
package cbor

import (
	"reflect"
	"strconv"
	"strings"
)

// major is the kind of an item, in the top three bits of its first byte.
type major byte

const (
	unsigned major = iota << 5
	negative
	byteString
	textString
	array
	pairs
	tagged
	simple
)

// The low five bits of the first byte are a small number, or one of these.
const (
	isFalse, isTrue, isNull, isUndefined     = 20, 21, 22, 23
	oneByte, twoBytes, fourBytes, eightBytes = 24, 25, 26, 27
	indefinite                               = 31
)

// keyOf returns a field's key, and the rest of its tag.
func keyOf(field reflect.StructField) (key uint64, options string) {
	number, options, _ := strings.Cut(field.Tag.Get("cbor"), ",")
	key, err := strconv.ParseUint(number, 10, 32)
	if err != nil {
		panic("cbor: no key for the field " + field.Name)
	}
	return key, options
}

func holdsBytes(t reflect.Type) bool {
	return (t.Kind() == reflect.Slice || t.Kind() == reflect.Array) && t.Elem().Kind() == reflect.Uint8
}
