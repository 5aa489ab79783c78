package lean

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestItSortsAsTheLibraryDoes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for size := range 100 {
		var elements []int
		set := map[int]bool{}
		for range size {
			element := random.IntN(50)
			elements, set[element] = append(elements, element), true
		}
		want := slices.Sorted(slices.Values(elements))
		if Sort(elements, cmp.Compare); !slices.Equal(elements, want) {
			t.Fatalf("got %v, want %v", elements, want)
		}
		if got, want := SortedKeys(set, cmp.Compare), slices.Sorted(maps.Keys(set)); !slices.Equal(got, want) {
			t.Fatalf("got the keys %v, want %v", got, want)
		}
	}
}
