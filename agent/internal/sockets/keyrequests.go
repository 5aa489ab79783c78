package sockets

import (
	"errors"
	"net/netip"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/internal/wire"
)

// SendKeyRequest is [Socket.Send] for a key request, which the mesh's first key seals.
func (s *Socket) SendKeyRequest(to neighbour.Hop, keyRequest wire.KeyRequest, source netip.Addr) {
	s.transmit(addressed(to, source, s.keyRequestSealer.SealKeyRequest(keyRequest, wire.Envelope{Source: source, Destination: to.Address})), 0)
}

// openKeyRequest tries a neighbour's datagram that the router's own keys did not open.
func (in *Arrival) openKeyRequest(opener *wire.Sealer, datagram []byte, e wire.Envelope) {
	if !errors.Is(in.Err, wire.ErrWrongToken) || !settings.LinkLocal.Contains(e.Source) {
		return
	}
	if keyRequest, ok := opener.OpenKeyRequest(datagram, wire.Envelope{Source: e.Source, Destination: e.Destination}); ok {
		in.KeyRequest = &keyRequest
	}
}
