package cbor

import (
	"encoding"
	"errors"
	"fmt"
	"io"
	"math"
	"reflect"
	"unicode/utf8"

	"github.com/x448/float16"
)

// These bound the memory and the stack that a message can ask for.
const mostElements, mostPairs, mostDepth = 4096, 64, 8

var errMalformed = errors.New("it is not CBOR")

// Unmarshal fills in a value from exactly one item. Keys that a struct lacks are skipped.
func Unmarshal[T any](data []byte, value *T) error {
	d := decoder{rest: data}
	if err := d.value(reflect.ValueOf(value).Elem(), 0); err != nil {
		return err
	}
	if len(d.rest) > 0 {
		return fmt.Errorf("%d bytes follow its end", len(d.rest))
	}
	return nil
}

type decoder struct{ rest []byte }

// head opens an item. Its number is a value or a length.
type head struct {
	kind   major
	info   byte
	number uint64
}

func (d *decoder) take(n uint64) (taken []byte, _ error) {
	if n > uint64(len(d.rest)) {
		return nil, io.ErrUnexpectedEOF
	}
	taken, d.rest = d.rest[:n], d.rest[n:]
	return taken, nil
}

// head passes over tags, which no message gives a meaning.
func (d *decoder) head() (head, error) {
	for {
		first, err := d.take(1)
		if err != nil {
			return head{}, err
		}
		h := head{kind: major(first[0] &^ indefinite), info: first[0] & indefinite}
		switch {
		case h.info < oneByte:
			h.number = uint64(h.info)
		case h.info <= eightBytes:
			var digits []byte
			digits, err = d.take(1 << (h.info - oneByte))
			for _, digit := range digits {
				h.number = h.number<<8 | uint64(digit)
			}
		case h.info != indefinite || h.kind < byteString || h.kind > pairs:
			err = errMalformed
		}
		if err != nil || h.kind != tagged {
			return h, err
		}
	}
}

// each calls read for every member of an item that has some.
func (d *decoder) each(h head, most uint64, read func() error) error {
	for i := uint64(0); h.info == indefinite || i < h.number; i++ {
		if h.info == indefinite && len(d.rest) > 0 && d.rest[0] == byte(simple)|indefinite {
			d.rest = d.rest[1:]
			break
		}
		if i == most {
			return fmt.Errorf("a list has over %d members", most)
		}
		if err := read(); err != nil {
			return err
		}
	}
	return nil
}

// value reads an item into v, or skips it if v is the zero Value.
func (d *decoder) value(v reflect.Value, depth int) error {
	h, err := d.head()
	if err != nil || h.kind == simple && (h.info == isNull || h.info == isUndefined) {
		return err
	}
	if v.Kind() == reflect.Pointer {
		v.Set(reflect.New(v.Type().Elem()))
		v = v.Elem()
	}
	switch {
	case h.kind == byteString || h.kind == textString:
		return d.text(h, v)
	case h.kind != array && h.kind != pairs:
		return setScalar(h, v)
	case depth == mostDepth:
		return errors.New("it is nested too deeply")
	case h.kind == array:
		return d.list(h, v, depth+1)
	}
	return d.fields(h, v, depth+1)
}

func (d *decoder) list(h head, v reflect.Value, depth int) error {
	if !v.IsValid() {
		return d.each(h, mostElements, func() error { return d.value(v, depth) })
	}
	if _, packed := v.Addr().Interface().(encoding.BinaryUnmarshaler); packed || v.Kind() != reflect.Slice {
		return misfit(v)
	}
	v.Set(reflect.MakeSlice(v.Type(), 0, 0))
	return d.each(h, mostElements, func() error {
		v.Grow(1)
		v.SetLen(v.Len() + 1)
		return d.value(v.Index(v.Len()-1), depth)
	})
}

func (d *decoder) fields(h head, v reflect.Value, depth int) error {
	var keys []uint64
	if v.IsValid() {
		if _, packed := v.Addr().Interface().(encoding.BinaryUnmarshaler); packed || v.Kind() != reflect.Struct {
			return misfit(v)
		}
		keys = make([]uint64, v.NumField())
		for i := range keys {
			keys[i], _ = keyOf(v.Type().Field(i))
		}
	}
	return d.each(h, mostPairs, func() error {
		ahead := *d
		key, _ := ahead.head() // skipping it finds any fault
		var field reflect.Value
		if err := d.value(field, depth); err != nil {
			return err
		}
		for i := range keys {
			if key.kind == unsigned && key.number == keys[i] {
				field = v.Field(i)
			}
		}
		return d.value(field, depth)
	})
}

func (d *decoder) content(h head) (whole []byte, _ error) {
	if h.info != indefinite {
		return d.take(h.number)
	}
	err := d.each(h, mostElements, func() error {
		piece, err := d.head()
		if err != nil || piece.kind != h.kind || piece.info == indefinite {
			return errMalformed
		}
		part, err := d.take(piece.number)
		whole = append(whole, part...)
		return err
	})
	return whole, err
}

func (d *decoder) text(h head, v reflect.Value) error {
	content, err := d.content(h)
	if err != nil || !v.IsValid() {
		return err
	}
	switch packed, isPacked := v.Addr().Interface().(encoding.BinaryUnmarshaler); {
	case h.kind == textString && v.Kind() == reflect.String && utf8.Valid(content):
		v.SetString(string(content))
	case h.kind == textString:
		return misfit(v)
	case isPacked:
		return packed.UnmarshalBinary(content)
	case holdsBytes(v.Type()) && v.Kind() == reflect.Slice:
		v.SetBytes(append([]byte{}, content...))
	case holdsBytes(v.Type()) && v.Len() == len(content):
		copy(v.Bytes(), content)
	default:
		return misfit(v)
	}
	return nil
}

func setScalar(h head, v reflect.Value) error {
	signed := int64(h.number)
	if h.kind == negative {
		signed = ^signed
	}
	switch integer := h.kind != simple && h.number <= math.MaxInt64; {
	case !v.IsValid():
	case v.CanUint() && h.kind == unsigned && !v.OverflowUint(h.number):
		v.SetUint(h.number)
	case v.CanInt() && integer && !v.OverflowInt(signed):
		v.SetInt(signed)
	case v.CanFloat() && integer:
		v.SetFloat(float64(signed))
	case h.kind != simple:
		return misfit(v)
	case v.Kind() == reflect.Bool && (h.info == isFalse || h.info == isTrue):
		v.SetBool(h.info == isTrue)
	case v.CanFloat() && h.info == twoBytes:
		v.SetFloat(float64(float16.Frombits(uint16(h.number)).Float32()))
	case v.CanFloat() && h.info == fourBytes:
		v.SetFloat(float64(math.Float32frombits(uint32(h.number))))
	case v.CanFloat() && h.info == eightBytes:
		v.SetFloat(math.Float64frombits(h.number))
	default:
		return misfit(v)
	}
	return nil
}

func misfit(v reflect.Value) error { return errors.New("an item is no " + v.Type().String()) }
