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

// FuzzOpenFrame seals what it is given, as only a sealed frame is decoded.
func FuzzOpenFrame(f *testing.F) {
	sealer := NewSealer(MeshKey{1})
	f.Add(sealer.SealFrame(Frame{Kind: FrameFlush, Alone: true})[:frameSize])
	f.Fuzz(func(t *testing.T, body []byte) {
		frame, ok := sealer.OpenFrame(sealer.appendSeals(bytes.Clone(body), Envelope{}))
		if !ok {
			return
		}
		if again, _ := sealer.OpenFrame(sealer.SealFrame(frame)); again != frame {
			t.Errorf("%+v comes back as %+v", frame, again)
		}
	})
}
