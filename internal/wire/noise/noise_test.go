package noise

import (
	"bytes"
	"encoding/hex"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	library "github.com/flynn/noise"
	"golang.org/x/crypto/curve25519"
)

// configs returns the two ends of one handshake.
func configs(seed byte) (initiator, responder Config) {
	random := rand.NewChaCha8(Key{seed})
	key := func() (k Key) {
		_, _ = random.Read(k[:])
		return k
	}
	prologue := key()
	initiator = Config{Prologue: prologue[:seed%keySize], Preshared: key(), Static: key(), Ephemeral: key()}
	responder = Config{Prologue: initiator.Prologue, Preshared: initiator.Preshared, Static: key(), Ephemeral: key()}
	return initiator, responder
}

// asReleased is an end as released programs make it. It initiates if it is given a peer.
func asReleased(t *testing.T, c Config, peer []byte) *library.HandshakeState {
	public, err := curve25519.X25519(c.Static[:], curve25519.Basepoint)
	must(t, err)
	state, err := library.NewHandshakeState(library.Config{
		CipherSuite: library.NewCipherSuite(library.DH25519, library.CipherChaChaPoly, library.HashBLAKE2s),
		Pattern:     library.HandshakeIK, Initiator: peer != nil, PeerStatic: peer,
		Prologue: c.Prologue, PresharedKey: c.Preshared[:], PresharedKeyPlacement: 1,
		StaticKeypair: library.DHKey{Private: c.Static[:], Public: public}, Random: bytes.NewReader(c.Ephemeral[:]),
	})
	must(t, err)
	return state
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func same(t *testing.T, what string, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Fatalf("%s is %x, want %x", what, got, want)
	}
}

func TestEveryByteIsTheLibrarys(t *testing.T) {
	for seed := range byte(8) {
		a, b := configs(seed)
		public := Public(b.Static)
		theirA, theirB := asReleased(t, a, public[:]), asReleased(t, b, nil)

		initiator, first, err := Initiate(a, public)
		must(t, err)
		want, _, _, err := theirA.WriteMessage(nil, nil)
		must(t, err)
		same(t, "the first message", first, want)
		responder, err := Respond(b, first)
		must(t, err)
		_, _, _, err = theirB.ReadMessage(nil, first)
		must(t, err)
		same(t, "the peer", responder.Peer[:], theirB.PeerStatic())

		atB, second, err := responder.Finish()
		must(t, err)
		want, up, down, err := theirB.WriteMessage(nil, nil)
		must(t, err)
		same(t, "the second message", second, want)
		atA, err := initiator.Finish(second)
		must(t, err)

		for theirs, ours := range map[*library.CipherState]Session{up: {atA.Send, atB.Receive}, down: {atB.Send, atA.Receive}} {
			for size := range 300 {
				plain := bytes.Repeat([]byte{seed}, size)
				sealed, err := ours.Send.Encrypt(nil, nil, plain)
				must(t, err)
				want, err := theirs.Encrypt(nil, nil, plain)
				must(t, err)
				same(t, "a sealed message", sealed, want)
				opened, err := ours.Receive.Decrypt(nil, nil, sealed)
				must(t, err)
				same(t, "an opened message", opened, plain)
			}
		}
	}
}

func TestADamagedHandshakeIsRefused(t *testing.T) {
	a, b := configs(1)
	initiator, first, err := Initiate(a, Public(b.Static))
	must(t, err)
	responder, err := Respond(b, first)
	must(t, err)
	_, second, err := responder.Finish()
	must(t, err)
	damage := func(message []byte) (all [][]byte) {
		for i := range message {
			flipped := slices.Clone(message)
			flipped[i] ^= 0x80
			all = append(all, message[:i], flipped)
		}
		return append(all, append(slices.Clone(message), 0), make([]byte, len(message)))
	}
	for _, message := range damage(first) {
		if _, err := Respond(b, message); err == nil {
			t.Errorf("%x passed as the first message", message)
		}
	}
	for _, message := range damage(second) {
		again := Initiator{initiator.handshake}
		if _, err := again.Finish(message); err == nil {
			t.Errorf("%x passed as the second message", message)
		}
	}
	for what, change := range map[string]func(*Config){
		"prologue":      func(c *Config) { c.Prologue = []byte("other") },
		"preshared key": func(c *Config) { c.Preshared[3]++ },
		"static key":    func(c *Config) { c.Static[3]++ },
	} {
		other := b
		change(&other)
		if _, err := Respond(other, first); err == nil {
			t.Errorf("a responder with another %s took the first message", what)
		}
	}
}

func TestAgreeIsTheStandardLibrarys(t *testing.T) {
	a, _ := configs(2)
	for _, text := range []string{
		// Points of low order, and other encodings of them.
		"0000000000000000000000000000000000000000000000000000000000000000",
		"0100000000000000000000000000000000000000000000000000000000000000",
		"0100000000000000000000000000000000000000000000000000000000000080",
		"e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800",
		"5f9c95bca3508c24b1d0b1559c83ef5b04445cc4581c8e86d8224eddd09f1157",
		"ecffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
		"edffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
		"eeffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
		// A point on the twist, and one that is not reduced.
		"0200000000000000000000000000000000000000000000000000000000000000",
		"ffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff",
	} {
		public, err := hex.DecodeString(text)
		must(t, err)
		want, refusal := curve25519.X25519(a.Static[:], public)
		got, err := Agree(a.Static, Key(public))
		if (err == nil) != (refusal == nil) || err == nil && got != Key(want) {
			t.Errorf("%s gives %x, %v; want %x, %v", text, got, err, want, refusal)
		}
		if _, _, err := Initiate(a, Key(public)); (err == nil) != (refusal == nil) {
			t.Errorf("a handshake with %s gives %v, want %v", text, err, refusal)
		}
	}
}

func TestANonceServesOnce(t *testing.T) {
	var key Key
	send, receive := newCipher(key[:]), newCipher(key[:])
	sealed, err := send.Encrypt(nil, nil, []byte("plan"))
	must(t, err)
	if _, err := receive.Decrypt(nil, nil, sealed[1:]); err == nil {
		t.Error("a forgery passed")
	}
	_, err = receive.Decrypt(nil, nil, sealed)
	must(t, err)
	if _, err := receive.Decrypt(nil, nil, sealed); err == nil {
		t.Error("a replay passed")
	}
	send.used = math.MaxUint64
	if _, err := send.Encrypt(nil, nil, nil); err == nil {
		t.Error("the nonce wrapped around")
	}
}
