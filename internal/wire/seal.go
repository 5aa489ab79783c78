package wire

import (
	"crypto/subtle"
	"hash"
	"net/netip"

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

// Sealer authenticates datagrams with the mesh key. It is not safe for concurrent use.
type Sealer struct{ mac hash.Hash }

// NewSealer returns a sealer for one mesh.
func NewSealer(mesh MeshKey) *Sealer {
	key := mesh.Derive("neighbours")
	mac, _ := blake2s.New128(key[:]) // fails only for keys of the wrong size
	return &Sealer{mac: mac}
}

// Seal encodes a packet.
func (s *Sealer) Seal(p *Packet, e Envelope) []byte {
	body := make(writer, 0, 192)
	body.packet(p)
	return append(body, s.sum(body, e)...)
}

// Open decodes a datagram. Nothing is parsed before the seal is checked: a
// stranger's datagram gives [ErrWrongToken], and a later level's a [LevelError].
func (s *Sealer) Open(datagram []byte, e Envelope) (*Packet, error) {
	end := len(datagram) - sealSize
	if end < 1 || subtle.ConstantTimeCompare(datagram[end:], s.sum(datagram[:end], e)) != 1 {
		return nil, ErrWrongToken
	}
	return decodePacket(datagram[:end])
}

func (s *Sealer) sum(body []byte, e Envelope) []byte {
	source, destination := e.Source.As16(), e.Destination.As16()
	covered := append(append(make(writer, 0, 48), source[:]...), destination[:]...)
	covered.fixed64(uint64(e.To.ID))
	covered.fixed64(uint64(e.To.Boot))
	s.mac.Reset()
	s.mac.Write(covered)
	s.mac.Write(body)
	return s.mac.Sum(covered[:0])
}
