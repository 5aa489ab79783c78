package topology

import (
	"fmt"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/copse-mesh/copse/internal/printable"
)

// object reads the members of a JSON object leniently: numbers and booleans
// may be strings, and null is absence. It keeps the first fault, with its
// place, so that a decoder need not check after each member.
type object struct {
	offset  int
	members []member
	err     *error // shared with nested objects
}

type member struct {
	name  string
	value gjson.Result
}

func newObject(v gjson.Result) object {
	o := object{err: new(error)}
	o.load(v)
	return o
}

func (o *object) load(v gjson.Result) {
	o.offset, o.members = v.Index, o.members[:0]
	if !v.IsObject() {
		return
	}
	v.ForEach(func(name, value gjson.Result) bool {
		if value.Type != gjson.Null {
			o.members = append(o.members, member{name.Str, value})
		}
		return true
	})
}

// get returns the first of the named members that is present.
func (o object) get(names ...string) gjson.Result {
	for _, name := range names {
		for i := range o.members {
			if m := &o.members[i]; len(m.name) == len(name) && strings.EqualFold(m.name, name) {
				return m.value
			}
		}
	}
	return gjson.Result{}
}

func (o object) has(names ...string) bool { return o.get(names...).Exists() }

func (o object) child(name string) object {
	c := object{err: o.err}
	c.load(o.get(name))
	return c
}

// first returns the first entry of the named list, which is empty if there is none.
func (o object) first(name string) object {
	c := object{err: o.err}
	o.get(name).ForEach(func(_, v gjson.Result) bool {
		c.load(v)
		return false
	})
	return c
}

// flatten joins the objects of the named list into one.
func (o object) flatten(name string, check func(fields int) error) object {
	joined := object{err: o.err}
	o.each(name, func(part object) error {
		joined.members = append(joined.members, part.members...)
		return check(len(joined.members))
	})
	return joined
}

// require refuses a document without the named list, which would read as a mesh with no links.
func (o object) require(name string) {
	if !o.has(name) {
		o.fail(o.offset, fmt.Errorf("this document has no %q; export the mesh with that list", name))
	}
}

func (o object) fail(offset int, err error) {
	if *o.err == nil && err != nil {
		*o.err = at(offset, err)
	}
}

func (o object) reject(name, want string) {
	v := o.get(name)
	o.fail(v.Index, fmt.Errorf("%q is %s; write %s", name, printable.Short(v.Raw, 60), want))
}

// each visits the objects in the named list, until there is a fault. The
// object given to visit is valid only during the call.
func (o object) each(name string, visit func(object) error) {
	list := o.get(name)
	if !list.Exists() || *o.err != nil {
		return
	}
	if !list.IsArray() {
		o.reject(name, "a list in square brackets")
		return
	}
	item := object{err: o.err}
	list.ForEach(func(_, v gjson.Result) bool {
		if !v.IsObject() {
			o.fail(v.Index, fmt.Errorf("an entry of %q is %s; write an object in braces", name, printable.Short(v.Raw, 60)))
			return false
		}
		item.load(v)
		o.fail(v.Index, visit(item))
		return *o.err == nil
	})
}

// limit refuses an overlong list before any work is spent on it.
func (o object) limit(name string, check func(count int) error) {
	list := o.get(name)
	o.fail(list.Index, check(int(list.Get("#").Int())))
}

// text returns a string, or a number as it was written; otherwise "".
func (o object) text(names ...string) string { return scalar(o.get(names...)) }

func scalar(v gjson.Result) string {
	if v.Type == gjson.Number {
		return v.Raw
	}
	return v.Str
}

// names returns the strings in the named list.
func (o object) names(name string) []NodeID {
	var names []NodeID
	o.get(name).ForEach(func(_, v gjson.Result) bool {
		if v.Str != "" {
			names = append(names, NodeID(v.Str))
		}
		return true
	})
	return names
}

// id returns a member that must name a node.
func (o object) id(name string) NodeID {
	id := o.text(name)
	switch {
	case !o.has(name):
		o.fail(o.offset, fmt.Errorf("this entry has no %q; add it, or remove the entry", name))
	case id == "":
		o.reject(name, "a node's id")
	}
	return NodeID(id)
}

// number returns nil for a member that is absent or blank.
func (o object) number(name string, parse func(string) (float64, error)) *float64 {
	v := o.get(name)
	text := strings.TrimSpace(scalar(v))
	if !v.Exists() || v.Type == gjson.String && text == "" {
		return nil
	}
	n, err := parse(text)
	if err != nil {
		o.reject(name, err.Error())
	}
	return &n
}

func (o object) quantity(name string) *float64 { return o.number(name, parseQuantity) }

func (o object) boolean(name string, absent bool) bool {
	v := o.get(name)
	if !v.Exists() {
		return absent
	}
	switch strings.ToLower(strings.TrimSpace(v.String())) {
	case "true", "yes", "1":
		return true
	case "false", "no", "0":
		return false
	case "":
		return absent
	}
	o.reject(name, "true or false")
	return absent
}
