// Package lean stands in for library functions that take too much of a small router's flash.
package lean

import "slices"

// Sort is [slices.SortFunc] by way of pointers. The compiler makes that function anew for each type
// of element, at some 15 kB on MIPS, but only once for all pointers.
func Sort[E any](elements []E, compare func(a, b E) int) {
	unsorted, order := slices.Clone(elements), make([]*E, len(elements))
	for i := range unsorted {
		order[i] = &unsorted[i]
	}
	slices.SortFunc(order, func(a, b *E) int { return compare(*a, *b) })
	for i, element := range order {
		elements[i] = *element
	}
}

// SortedKeys returns a map's keys in order.
func SortedKeys[K comparable, V any](m map[K]V, compare func(a, b K) int) []K {
	keys := make([]K, 0, len(m))
	for key := range m {
		keys = append(keys, key)
	}
	Sort(keys, compare)
	return keys
}
