package model

// slots numbers routers, or links, densely. A number is used again once its holder has been removed.
type slots struct {
	count int
	free  []int
}

func (s *slots) take() (slot int) {
	if last := len(s.free) - 1; last >= 0 {
		slot, s.free = s.free[last], s.free[:last]
		return slot
	}
	s.count++
	return s.count - 1
}

// Private holds what one package keeps to itself about each router, or each link, of one mesh.
// It is as quick as an array, and needs no word of those that are removed. The zero value is empty.
type Private[K interface {
	comparable
	slotNumber() int
}, V any] struct {
	entries []*entry[K, V]
}

type entry[K, V any] struct {
	key   K
	value V
}

// Get returns nil if [Private.Of] has never been called for the key.
func (p *Private[K, V]) Get(key K) *V {
	if slot := key.slotNumber(); slot < len(p.entries) && p.entries[slot] != nil && p.entries[slot].key == key {
		return &p.entries[slot].value
	}
	return nil
}

// Of starts with the zero value.
func (p *Private[K, V]) Of(key K) *V {
	if value := p.Get(key); value != nil {
		return value
	}
	slot := key.slotNumber()
	for slot >= len(p.entries) {
		p.entries = append(p.entries, nil)
	}
	p.entries[slot] = &entry[K, V]{key: key}
	return &p.entries[slot].value
}

// Seen is a set of one mesh's routers.
type Seen []bool

// NoneSeen returns an empty set, which serves until a router is added.
func (m *Mesh) NoneSeen() Seen { return make(Seen, m.routerSlots.count) }

// Has reports whether the router is in the set.
func (s Seen) Has(r *Router) bool { return s[r.slot] }

// Add puts it there.
func (s Seen) Add(r *Router) { s[r.slot] = true }
