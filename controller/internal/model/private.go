package model

import "maps"

// Private holds what one package keeps to itself about each router or link. No clone has it.
type Private[K interface {
	comparable
	Removed() bool
}, V any] map[K]*V

// Of starts with the zero value.
func (p Private[K, V]) Of(key K) *V {
	value := p[key]
	if value == nil {
		value = new(V)
		p[key] = value
	}
	return value
}

// Prune drops the entries of removed keys, if there are more entries than keys that are left.
func (p Private[K, V]) Prune(left int) {
	if len(p) > left {
		maps.DeleteFunc(p, func(key K, _ *V) bool { return key.Removed() })
	}
}
