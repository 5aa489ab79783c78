package sockets

import (
	"errors"
	"net/netip"

	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/internal/wire"
)

// SendErrand is [Socket.Send] for an errand, which the mesh's first key seals.
func (s *Socket) SendErrand(to protocol.Hop, errand wire.Errand, source netip.Addr) {
	s.transmit(to, source, s.errandSealer.SealErrand(errand, wire.Envelope{Source: source, Destination: to.Address}), 0)
}

// openErrand tries a neighbour's datagram that the router's own keys did not open.
func (in *Arrival) openErrand(opener *wire.Sealer, datagram []byte, e wire.Envelope) {
	if !errors.Is(in.Err, wire.ErrWrongToken) || !policy.LinkLocal.Contains(e.Source) {
		return
	}
	if errand, ok := opener.OpenErrand(datagram, wire.Envelope{Source: e.Source, Destination: e.Destination}); ok {
		in.Errand = &errand
	}
}
