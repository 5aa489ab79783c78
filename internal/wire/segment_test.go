package wire

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestSegmentsSurviveTheWire(t *testing.T) {
	sent := &Packet{
		From: Peer{1, 1}, Receipts: []Receipt{{Lease: 1, Segments: true}},
		SegmentRequest: &SegmentRequest{Lease: 2, Sequence: 3, Tunnels: []SegmentTunnel{{"guests", FirstSegmentNetwork}, {"Staff_2.0", 2*FirstSegmentNetwork - 1}}},
		SegmentReply:   &SegmentReply{Lease: 4, Sequence: 5, Taken: []uint32{FirstSegmentNetwork}},
	}
	if got, err := Decode(Encode(nil, sent)); err != nil || !cmp.Equal(got, sent) {
		t.Errorf("%v\n%s", err, cmp.Diff(sent, got))
	}
}

func TestARequestThatCouldJoinTwoSegmentsIsMalformed(t *testing.T) {
	const network = FirstSegmentNetwork
	for fault, tunnels := range map[string][]SegmentTunnel{
		"the main segment's name":       {{"", network}},
		"a main segment's identifier":   {{"a", 2 * network}},
		"an operator's small one":       {{"a", 42}},
		"one identifier for two":        {{"a", network}, {"b", network}},
		"two tunnels, which would loop": {{"a", network}, {"a", network + 1}},
		"a name with a space":           {{"a b", network}},
		"a long name":                   {{strings.Repeat("a", MaxSegmentName+1), network}},
	} {
		if _, err := Decode(Encode(nil, &Packet{From: Peer{1, 1}, SegmentRequest: &SegmentRequest{Tunnels: tunnels}})); err == nil {
			t.Errorf("%s is taken", fault)
		}
	}
}

func TestAFramesSegmentIsSealedAndLeavesTheReleasedSealInPlace(t *testing.T) {
	sealer := NewSealer(MeshKey{1})
	sent := Frame{Kind: FrameProbe, From: Stamp{Peer: Peer{1, 2}}, Segment: strings.Repeat("g", MaxSegmentName)}
	raw := sealer.SealFrame(sent)
	if got, ok := sealer.OpenFrame(raw); !ok || got != sent || len(raw) > MaxFrame || !frameSealed(sealer.granted, raw, frameSize) {
		t.Errorf("%d bytes open as %+v, %v", len(raw), got, ok)
	}
	if _, ok := sealer.OpenFrame(raw[:segmentAt]); ok {
		t.Error("the frame opens without its name")
	}
	raw[segmentAt+1]++
	if _, ok := sealer.OpenFrame(raw); ok {
		t.Error("the frame opens with another name")
	}
}
