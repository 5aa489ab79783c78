package wire

import (
	"errors"
	"net/netip"
	"slices"
)

// Limits on a [ClientList]. They keep it within one message.
const (
	MaxListedClients   = 200
	MaxClientAddresses = 8
)

// ClientQuery asks a router that is [AbleToListClients] for those that match. With neither a MAC nor an address, all do.
type ClientQuery struct {
	// Serial is repeated in the answer.
	Serial  uint64     `cbor:"90,keyasint"`
	MAC     [6]byte    `cbor:"91,keyasint,omitzero"`
	Address netip.Addr `cbor:"92,keyasint,omitzero"`
}

// Matches reports whether the query is for a client.
func (q ClientQuery) Matches(c Client) bool {
	return (q.MAC == [6]byte{} || q.MAC == c.MAC) && (!q.Address.IsValid() || slices.Contains(c.Addresses, q.Address))
}

// ClientList is a part of the answer to a [ClientQuery].
type ClientList struct {
	Serial  uint64   `cbor:"90,keyasint"`
	Clients []Client `cbor:"91,keyasint,omitempty"`
	// More means that another part follows.
	More bool `cbor:"92,keyasint,omitempty"`
}

// Cut takes the next part off a list of any length. Both then say whether any is left.
func (l *ClientList) Cut() *ClientList {
	size := min(len(l.Clients), MaxListedClients)
	part := &ClientList{l.Serial, l.Clients[:size], size < len(l.Clients)}
	if l.Clients, l.More = l.Clients[size:], part.More; !l.More {
		l.Clients = nil // so that the addresses are not kept
	}
	return part
}

// Client is a host on one of a router's ports, in bridge mode.
type Client struct {
	MAC  [6]byte `cbor:"1,keyasint"`
	Port string  `cbor:"2,keyasint"`
	// Segment is empty for the main one.
	Segment   string       `cbor:"3,keyasint,omitempty"`
	Addresses []netip.Addr `cbor:"4,keyasint,omitempty"`
}

// Add gives the client an address. Where there is no room, one of IPv4 or the one that is sought displaces another.
func (c *Client) Add(address, sought netip.Addr) {
	switch {
	case slices.Contains(c.Addresses, address):
	case len(c.Addresses) < MaxClientAddresses:
		c.Addresses = append(c.Addresses, address)
	case address == sought || address.Is4() && !sought.IsValid():
		c.Addresses = append(c.Addresses[1:], address)
	}
}

func (l *ClientList) check() error {
	if l == nil {
		return nil
	}
	for _, c := range l.Clients {
		if err := errors.Join(CheckName(c.Port), atMost("bytes of segment", len(c.Segment), MaxSegmentName), atMost("addresses", len(c.Addresses), MaxClientAddresses)); err != nil {
			return err
		}
	}
	return atMost("clients", len(l.Clients), MaxListedClients)
}
