package wire

import (
	"bytes"
	"testing"
	"time"
)

func TestFrameOpensOnlyAsItWasSealed(t *testing.T) {
	sealer := NewSealer(MeshKey{1})
	sent := Frame{Kind: FrameAnswer, From: Stamp{Peer{1, 2}, 3, time.Hour}, Echo: Stamp{Peer{4, 5}, 6, time.Second}, Standby: true}
	raw := sealer.SealFrame(sent)
	if got, ok := sealer.OpenFrame(append(bytes.Clone(raw), 0, 0)); !ok || got != sent {
		t.Errorf("a padded frame opens as %+v, %v; want %+v", got, ok, sent)
	}
	if _, ok := NewSealer(MeshKey{2}).OpenFrame(raw); ok {
		t.Error("another mesh's key opens the frame")
	}
	for i := range raw {
		changed := bytes.Clone(raw)
		changed[i] ^= 1
		_, changedOpens := sealer.OpenFrame(changed)
		if _, shortOpens := sealer.OpenFrame(raw[:i]); changedOpens || shortOpens {
			t.Errorf("the frame opens though changed (%v) or cut (%v) at byte %d", changedOpens, shortOpens, i)
		}
	}
}
