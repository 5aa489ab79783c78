package wire

import (
	"crypto/subtle"
	"hash"
	"net/netip"
	"sync/atomic"

	"golang.org/x/crypto/blake2s"
)

const sealSize = blake2s.Size128

// Envelope is what a seal covers besides the datagram, so that the datagram
// cannot be replayed from or to anywhere else.
type Envelope struct {
	Source, Destination netip.Addr
	// To is the one run of an agent that may open the datagram; zero for a multicast.
	To Peer
}

// Keyring holds the keys that a router uses. It is safe for concurrent use.
type Keyring struct{ keys atomic.Pointer[Keys] }

// NewKeyring returns a keyring with one key.
func NewKeyring(key MeshKey) *Keyring {
	ring := &Keyring{}
	ring.Set(Keys{Current: key})
	return ring
}

// Set changes the keys of all the ring's sealers.
func (r *Keyring) Set(keys Keys) { r.keys.Store(&keys) }

// Sealer returns a new sealer that follows the ring.
func (r *Keyring) Sealer() *Sealer {
	s := &Sealer{ring: r}
	s.refresh()
	return s
}

// Sealer authenticates datagrams with the mesh key. It is not safe for concurrent use.
//
// While two keys overlap, a datagram ends in a seal by each, the first lying in its padding. A router
// with either key, or both, opens it, so routers need not change their keys at the same moment.
type Sealer struct {
	ring *Keyring
	// macs are those of keys, the current one first.
	keys *Keys
	macs []hash.Hash
}

// NewSealer returns a sealer for one key.
func NewSealer(mesh MeshKey) *Sealer { return NewKeyring(mesh).Sealer() }

// refresh takes up a change in the ring.
func (s *Sealer) refresh() {
	keys := s.ring.keys.Load()
	if keys == s.keys {
		return
	}
	s.keys, s.macs = keys, []hash.Hash{newMAC(keys.Current)}
	if keys.Overlap() {
		s.macs = append(s.macs, newMAC(keys.Outgoing))
	}
}

func newMAC(mesh MeshKey) hash.Hash {
	key := mesh.Derive("neighbours")
	mac, _ := blake2s.New128(key[:]) // fails only for keys of the wrong size
	return mac
}

// Seal encodes a packet.
func (s *Sealer) Seal(p *Packet, e Envelope) []byte {
	buffer := make([]byte, 0, 192)
	if s.refresh(); !s.keys.Overlap() {
		return s.appendSeals(Encode(buffer, p), e)
	}
	shorter := *p
	shorter.Size -= 1 + sealSize
	return s.appendSeals(append(Encode(buffer, &shorter), partPadding), e)
}

// Open decodes a datagram. Nothing is parsed before the seal is checked: a
// stranger's datagram gives [ErrWrongToken], and a later level's a [LevelError].
func (s *Sealer) Open(datagram []byte, e Envelope) (*Packet, error) {
	s.refresh()
	end := len(datagram) - sealSize
	if s.sealedAt(datagram, end, e) {
		return Decode(datagram[:end])
	}
	if inner := end - sealSize; inner > 0 && datagram[inner-1] == partPadding && s.sealedAt(datagram, inner, e) {
		// What follows the seal is not covered by it, so it counts as padding whatever it holds.
		return Decode(append(datagram[:inner:inner], make([]byte, sealSize)...))
	}
	return nil, ErrWrongToken
}

// appendSeals uses the keys of the last refresh.
func (s *Sealer) appendSeals(body []byte, e Envelope) []byte {
	for _, mac := range s.macs {
		body = append(body, sum(mac, body, e)...)
	}
	return body
}

// sealedAt reports whether one of the keys sealed all that comes before the place.
func (s *Sealer) sealedAt(datagram []byte, place int, e Envelope) bool {
	if place < 1 || len(datagram) < place+sealSize {
		return false
	}
	for _, mac := range s.macs {
		if subtle.ConstantTimeCompare(datagram[place:][:sealSize], sum(mac, datagram[:place], e)) == 1 {
			return true
		}
	}
	return false
}

func sum(mac hash.Hash, body []byte, e Envelope) []byte {
	source, destination := e.Source.As16(), e.Destination.As16()
	covered := append(append(make(writer, 0, 48), source[:]...), destination[:]...)
	covered.fixed64(uint64(e.To.ID))
	covered.fixed64(uint64(e.To.Boot))
	mac.Reset()
	mac.Write(covered)
	mac.Write(body)
	return mac.Sum(covered[:0])
}
