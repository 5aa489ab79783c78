package wire

import (
	"bytes"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/copse-mesh/copse/internal/wire/cbor"
)

var testEdition = Edition{Number: 2, Serial: 1_800_000_000, Salt: [16]byte{7}}

func testGrant() Grant {
	controller, ranges := PrivateKey{2}, testToken().Ranges
	manifest := Manifest{Edition: testEdition, Outgoing: &Edition{}, Ranges: ranges, Verdicts: Verdicts{{4, 5, Revoked}, {6, 7, Forgotten}}}
	return Grant{Keys{Edition: testEdition, Current: testEdition.Key(controller), Outgoing: MeshKey{1}, Ranges: ranges}, manifest.Sealed(controller)}
}

func TestRoutersThatShareAKeyOpenEachOthersDatagrams(t *testing.T) {
	steps := []Keys{
		{Current: MeshKey{1}}, {Current: MeshKey{2}, Outgoing: MeshKey{1}},
		{Current: MeshKey{2}}, {Current: MeshKey{3}, Outgoing: MeshKey{2}}, {Current: MeshKey{3}},
	}
	sending, receiving := NewKeyring(MeshKey{}), NewKeyring(MeshKey{})
	sealer, opener := sending.Sealer(), receiving.Sealer()
	for i, sender := range steps {
		for j, receiver := range steps {
			sending.Set(sender)
			receiving.Set(receiver)
			holds := func(key MeshKey) bool {
				return key == receiver.Current || receiver.Overlap() && key == receiver.Outgoing
			}
			want := holds(sender.Current) || holds(sender.Outgoing)
			if _, opens := opener.OpenFrame(sealer.SealFrame(Frame{})); opens != want {
				t.Errorf("a frame from step %d opens at step %d: %v", i, j, opens)
			}
			for _, size := range []int{0, 1452} {
				sent := fullPacket()
				sent.Size, sent.Probe.Size = size, uint16(size)
				datagram := sealer.Seal(sent, testEnvelope)
				got, err := opener.Open(datagram, testEnvelope)
				if sent.Size = 0; (err == nil) != want || want && !cmp.Equal(sent, got, addresses) || size > 0 && len(datagram) != size {
					t.Errorf("from step %d to step %d, padded to %d: %d bytes, %v", i, j, size, len(datagram), err)
				}
			}
		}
	}
}

func TestFormerKeysServeOnlyTheLaggingNeighbours(t *testing.T) {
	sent := fullPacket()
	sent.Size, sent.Probe.Size = 1452, 1452
	opens := func(from, to *Sealer) bool {
		datagram := from.Seal(sent, testEnvelope)
		_, err := to.Open(datagram, testEnvelope)
		if _, ok := to.OpenFrame(from.SealFrame(Frame{From: Stamp{Peer: sent.From}})); ok != (err == nil) || len(datagram) != sent.Size {
			t.Errorf("a frame opens: %v; a datagram of %d bytes gives %v", ok, len(datagram), err)
		}
		return err == nil
	}
	for _, lagging := range []NodeID{sent.From.ID, sent.From.ID + 1} {
		ring := NewKeyring(MeshKey{})
		ring.Set(Keys{Current: MeshKey{5}, Outgoing: MeshKey{4}, Former: []MeshKey{{1}, {2}, {3}}, Lagging: []NodeID{lagging}})
		for key := byte(1); key <= 6; key++ {
			other, want := NewSealer(MeshKey{key}), key == 4 || key == 5 || key < 4 && lagging == sent.From.ID
			if out, in := opens(ring.Sealer(), other), opens(other, ring.Sealer()); out != (key < 6) || in != want {
				t.Errorf("with %v lagging, key %d opens: %v, and is taken: %v", lagging, key, out, in)
			}
		}
	}
}

func TestAManifestTravelsInPieces(t *testing.T) {
	manifest := testGrant().Manifest
	manifest.Verdicts = make(Verdicts, MaxRevoked)
	var whole []byte
	for last := false; !last; {
		request := KeyRequest{Boot: math.MaxUint64, Holding: Holding{Digest{1}, true, Digest{1}, true}, Edition: testEdition, Piece: manifest.Piece(uint16(len(whole)))}
		if request.Size() > MaxDatagram || request.check() != nil {
			t.Fatalf("a request has %d bytes: %v", request.Size(), request.check())
		}
		whole, last = append(whole, request.Piece.Bytes...), request.Piece.Last
	}
	if got, err := ParseManifest(whole); err != nil || !cmp.Equal(got, manifest, addresses) {
		t.Errorf("it does not read back: %v", err)
	}
	if piece := manifest.Piece(math.MaxUint16); len(piece.Bytes) > 0 || !piece.Last {
		t.Errorf("beyond its end: %+v", piece)
	}
}

func TestARotatedTokenKeepsTheAddresses(t *testing.T) {
	text := testToken().With(testGrant().Keys).Encode()
	golden(t, "rotated-token", []byte(text))
	token, err := ParseToken([]byte("Our token:\n" + text))
	if err != nil || token.Network() != testToken().Network() || token.MeshKey == testToken().MeshKey || token.Founding() != testToken().MeshKey {
		t.Errorf("%+v, %v", token, err)
	}
	if strings.HasPrefix(text, tokenPrefix) {
		t.Error("the first release would read it, and take other addresses")
	}
}

func TestAManifestSealCoversEverything(t *testing.T) {
	if manifest := testGrant().Manifest; !manifest.SealedBy(PrivateKey{2}) || manifest.SealedBy(PrivateKey{3}) {
		t.Error("the seal does not tell one controller from another")
	}
	for what, change := range map[string]func(*Manifest){
		"edition": func(c *Manifest) { c.Edition.Salt[0]++ },
		"retired": func(c *Manifest) { c.Outgoing = nil },
		"ranges":  func(c *Manifest) { c.Ranges = nil },
		"ruling":  func(c *Manifest) { c.Verdicts[0].Ruling = Unrevoked },
		"cut":     func(c *Manifest) { c.Verdicts = c.Verdicts[1:] },
		"unsure":  func(c *Manifest) { c.Unsure = true },
		"blank":   func(c *Manifest) { *c = Manifest{} },
	} {
		manifest := testGrant().Manifest
		if change(&manifest); manifest.SealedBy(PrivateKey{2}) {
			t.Errorf("%s: the seal holds", what)
		}
	}
}

func TestTheLargestGrantFitsAMessageAFileAndAnKeyRequest(t *testing.T) {
	grant := testGrant()
	grant.Keys.Ranges, grant.Manifest.Verdicts = nil, make(Verdicts, MaxRevoked)
	for i := range MaxRanges {
		grant.Keys.Ranges = append(grant.Keys.Ranges, netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20, 1, byte(i)}), 48))
	}
	grant.Manifest.Ranges, grant.Keys.Lagging = grant.Keys.Ranges, slices.Repeat([]NodeID{math.MaxUint64}, MaxNamedNeighbours)
	plain := cbor.Marshal(Message{Grant: &grant})
	if m, err := decodeMessage(plain); err != nil || len(plain) > maxFrame-tagSize || !cmp.Equal(m.Grant, &grant, addresses) {
		t.Errorf("%d bytes, %v", len(plain), err)
	}
	path := filepath.Join(t.TempDir(), "grant")
	if err := WriteGrant(path, PublicKey{1}, grant); err != nil {
		t.Fatal(err)
	}
	if got, err := ReadGrant(path, PublicKey{1}); err != nil || !cmp.Equal(got, grant, addresses) {
		t.Errorf("it does not read back: %v", err)
	}
	box, _ := NewReplyBox(PrivateKey{2}, PrivateKey{3}.Public(), 1)
	keyRequest := KeyRequest{Boot: math.MaxUint64, Holding: Holding{Digest{1}, true, Digest{1}, true}, Reply: box.Seal(Reply{Keys: &grant.Keys, Serial: math.MaxUint32})}
	sealer := NewKeyRequestSealer(MeshKey{1})
	datagram := sealer.SealKeyRequest(keyRequest, testEnvelope)
	if _, ok := sealer.OpenKeyRequest(datagram, testEnvelope); !ok || len(datagram) > MaxDatagram {
		t.Errorf("a key request of %d bytes opens: %v", len(datagram), ok)
	}
}

func TestGrantFiles(t *testing.T) {
	path, controller := filepath.Join(t.TempDir(), "grant"), PublicKey{1}
	if got, err := ReadGrant(path, controller); err != nil || got.Keys.Current != (MeshKey{}) {
		t.Errorf("a missing file: %v", err)
	}
	for _, grant := range []Grant{{}, testGrant()} {
		if err := WriteGrant(path, controller, grant); err != nil {
			t.Fatal(err)
		}
	}
	file, _ := os.ReadFile(path)
	golden(t, "rotated-grant", file)
	if got, err := ReadGrant(path, PublicKey{2}); err != nil || got.Keys.Current != (MeshKey{}) {
		t.Errorf("another mesh's file is used: %v", err)
	}
	if err := os.WriteFile(path, file[:len(file)-9], 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := ReadGrant(path, controller); err == nil || !strings.Contains(err.Error(), "damaged") {
		t.Errorf("a damaged file: %v", err)
	}
}

func TestOnlyTheRunThatAskedReadsAReply(t *testing.T) {
	controller, router, keys := NewPrivateKey(), NewPrivateKey(), testGrant().Keys
	box, _ := NewReplyBox(controller, router.Public(), 1)
	sealed := box.Seal(Reply{Keys: &keys})
	opens := func(own PrivateKey, run BootID) bool {
		box, _ := NewReplyBox(own, controller.Public(), run)
		reply, err := box.Open(sealed)
		return err == nil && reply.Keys.Current == keys.Current
	}
	if !opens(router, 1) || opens(router, 2) || opens(NewPrivateKey(), 1) || bytes.Contains(sealed, keys.Current[:]) {
		t.Error("the reply is not for that run alone")
	}
	if _, err := NewReplyBox(controller, PublicKey{}, 1); err == nil {
		t.Error("a key of low order is taken")
	}
}

// FuzzOpenKeyRequest seals what it is given, as only a sealed key request is decoded.
func FuzzOpenKeyRequest(f *testing.F) {
	sealer := NewKeyRequestSealer(MeshKey{1})
	box, _ := NewReplyBox(PrivateKey{2}, PrivateKey{3}.Public(), 1)
	seed := cbor.Marshal(KeyRequest{From: PublicKey{1}, Boot: 2, Reply: box.Seal(Reply{Refusal: "no"})})
	f.Add(seed)
	f.Add(cbor.Marshal(KeyRequest{Piece: testGrant().Manifest.Piece(0)}))
	f.Fuzz(func(t *testing.T, body []byte) {
		keyRequest, ok := sealer.OpenKeyRequest(sealer.appendSeals(bytes.Clone(body), testEnvelope), testEnvelope)
		if !ok {
			return
		}
		if _, _ = box.Open(keyRequest.Reply); keyRequest.Piece != nil {
			_, _ = ParseManifest(keyRequest.Piece.Bytes)
		}
		if again, _ := sealer.OpenKeyRequest(sealer.SealKeyRequest(keyRequest, testEnvelope), testEnvelope); again.From != keyRequest.From || !bytes.Equal(again.Reply, keyRequest.Reply) {
			t.Errorf("%+v comes back as %+v", keyRequest, again)
		}
	})
}
