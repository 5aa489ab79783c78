package wire

import "testing"

func TestBothEndsGiveALinkOneIDThatNoParallelLinkHas(t *testing.T) {
	names, seen := []string{"lan1", "lan2", "eth0.1", "eth0.2", "mesh0"}, map[LinkID]bool{}
	for _, near := range names {
		for _, far := range names {
			a, b := LinkEnd{1, TagInterface(near)}, LinkEnd{2, TagInterface(far)}
			id := IdentifyLink(a, b)
			if id != IdentifyLink(b, a) || seen[id] {
				t.Errorf("%s to %s is %v from one end and %v from the other; seen before: %v", near, far, id, IdentifyLink(b, a), seen[id])
			}
			seen[id] = true
		}
	}
}
