package wire

import (
	"crypto/subtle"
	"hash"
	"net/netip"
	"slices"
	"sync/atomic"

	"golang.org/x/crypto/blake2s"
)

const (
	sealSize = blake2s.Size128
	// innerSize is that of a seal other than the last, which begins as padding does.
	innerSize = 1 + sealSize
	maxSeals  = 2 + MaxFormer
)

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
// A datagram ends in a seal by each of the router's keys, all but the last lying in its padding. A router
// with any one of those keys opens it, so routers need not change their keys at the same moment.
type Sealer struct {
	ring *Keyring
	keys *Keys
	// granted are the MACs that any neighbour may use, former those that only the lagging may, and all is in the order of the seals.
	granted, former, all []hash.Hash
}

// NewSealer returns a sealer for one key.
func NewSealer(mesh MeshKey) *Sealer { return NewKeyring(mesh).Sealer() }

// refresh takes up a change in the ring.
func (s *Sealer) refresh() {
	keys := s.ring.keys.Load()
	if keys == s.keys {
		return
	}
	s.keys, s.all = keys, nil
	for _, key := range slices.Concat(keys.Former, keys.Granted()) {
		s.all = append(s.all, newMAC(key))
	}
	s.former, s.granted = s.all[:len(keys.Former)], s.all[len(keys.Former):]
	// Released agents try only the last two seals. So those are by the current key, and by the oldest.
	s.all = slices.Concat(s.all[1:], s.all[:1])
}

func newMAC(mesh MeshKey) hash.Hash {
	key := mesh.Derive("neighbours")
	mac, _ := blake2s.New128(key[:]) // fails only for keys of the wrong size
	return mac
}

// Seal encodes a packet.
func (s *Sealer) Seal(p *Packet, e Envelope) []byte {
	s.refresh()
	inner, outer := s.all[:len(s.all)-1], s.all[len(s.all)-1]
	shorter := *p
	shorter.Size -= len(inner) * innerSize
	datagram := Encode(make([]byte, 0, 192), &shorter)
	for _, mac := range inner {
		datagram = append(datagram, partPadding)
		datagram = append(datagram, sum(mac, datagram, e)...)
	}
	return append(datagram, sum(outer, datagram, e)...)
}

// Open decodes a datagram. Nothing is parsed before the seal is checked: a
// stranger's datagram gives [ErrWrongToken], and a later level's a [LevelError].
func (s *Sealer) Open(datagram []byte, e Envelope) (*Packet, error) {
	s.refresh()
	if body := unseal(s.granted, datagram, e); body != nil {
		return Decode(body)
	}
	if body := unseal(s.former, datagram, e); body != nil {
		if p, err := Decode(body); err == nil && slices.Contains(s.keys.Lagging, p.From.ID) {
			return p, nil
		}
	}
	return nil, ErrWrongToken
}

// unseal returns nil unless the datagram bears a seal by one of the keys.
func unseal(macs []hash.Hash, datagram []byte, e Envelope) (body []byte) {
	end := len(datagram) - sealSize
	if sealedAt(macs, datagram, end, e) {
		return datagram[:end]
	}
	for place, tried := end-sealSize, 1; tried < maxSeals && place > 0 && datagram[place-1] == partPadding; place, tried = place-innerSize, tried+1 {
		if sealedAt(macs, datagram, place, e) {
			// What follows the seal is not covered by it, so it counts as padding whatever it holds.
			return append(datagram[:place:place], make([]byte, end-place)...)
		}
	}
	return nil
}

// appendSeals is for a body whose end is known. Released agents try only the first two seals there.
func (s *Sealer) appendSeals(body []byte, e Envelope) []byte {
	split := max(0, len(s.all)-2)
	for _, mac := range slices.Concat(s.all[split:], s.all[:split]) {
		body = append(body, sum(mac, body, e)...)
	}
	return body
}

// sealedAt reports whether one of the keys sealed all that comes before the place.
func sealedAt(macs []hash.Hash, datagram []byte, place int, e Envelope) bool {
	if place < 1 || len(datagram) < place+sealSize {
		return false
	}
	for _, mac := range macs {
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
