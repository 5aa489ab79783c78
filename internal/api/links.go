package api

import (
	"context"
	"net/http"
	"net/url"
	"time"
)

// LinkSummary joins both ends' views of a link. Each figure is the worse of the two, and absent if unknown.
type LinkSummary struct {
	// ID is absent while one end's interface is unknown.
	ID    LinkID    `json:"id,omitempty"`
	From  LinkEnd   `json:"from"`
	To    LinkEnd   `json:"to"`
	State LinkState `json:"state"`
	// DownSince is absent unless the link is down, and was seen to go.
	DownSince time.Time `json:"down_since,omitzero"`
	// Backbone and Forest say whether that tree uses the link.
	Backbone bool `json:"backbone"`
	Forest   bool `json:"forest"`

	Cost      float64  `json:"cost,omitempty"`
	Loss      *float64 `json:"loss,omitempty"`
	RoundTrip float64  `json:"round_trip_ms,omitempty"`
	Signal    int      `json:"signal_dbm,omitempty"`
	// BitRate is the radio's, and Capacity what the link is reckoned to carry, both in Mbit/s.
	BitRate  float64 `json:"bit_rate,omitempty"`
	Capacity float64 `json:"capacity,omitempty"`
	// Traffic is as From sees it.
	Traffic *Traffic `json:"traffic,omitempty"`
	Faults  []string `json:"faults,omitempty"`
}

// LinkEnd is a node and, where it is known, the interface that it uses.
type LinkEnd struct {
	ID        NodeID `json:"id"`
	Name      string `json:"name"`
	Interface string `json:"interface,omitempty"`
}

// LinkState says whether a link can carry traffic.
type LinkState string

// The states of a link. Only one end reports an unconfirmed one, or one end may not use it.
const (
	LinkUp          LinkState = "up"
	LinkUnconfirmed LinkState = "unconfirmed"
	LinkDown        LinkState = "down"
)

// Path is the hops that packets take from a node to another, or to the Internet.
type Path struct {
	From LinkEnd `json:"from"`
	// To is absent for the Internet, and Gateway is absent otherwise.
	To      *LinkEnd `json:"to,omitempty"`
	Gateway *Gateway `json:"gateway,omitempty"`
	// Arrives is false if the packets cannot be followed beyond the last hop.
	Arrives bool    `json:"arrives"`
	Hops    []Hop   `json:"hops"`
	Cost    float64 `json:"cost"`
	// Bottleneck is absent if no hop stands out.
	Bottleneck *Bottleneck `json:"bottleneck,omitempty"`
	// Reason says why the packets take this path, or why they do not arrive.
	Reason string `json:"reason"`
	// Past is absent unless it was asked for.
	Past *PathPast `json:"past,omitempty"`
}

// Hop is a link, in the direction of travel.
type Hop struct {
	LinkSummary
	By Carrier `json:"by"`
}

// Carrier is the kind of route that sends a packet over a hop.
type Carrier string

// The kinds of route.
const (
	ByForest   Carrier = "forest"
	ByBackbone Carrier = "backbone"
	ByShortcut Carrier = "shortcut"
)

// Bottleneck is what limits a path.
type Bottleneck struct {
	// Hop is an index into the hops. One past the last is the gateway's uplink.
	Hop      int     `json:"hop"`
	Capacity float64 `json:"capacity,omitempty"`
	Text     string  `json:"text"`
	// Measured means that it is seen to hold traffic back. Otherwise it is only the narrowest that is known.
	Measured bool `json:"measured,omitempty"`
}

// Links returns every link, the worst first; or, given a node's name or id, its own.
func (c Client) Links(ctx context.Context, node string) ([]LinkSummary, error) {
	return call[[]LinkSummary](ctx, c, http.MethodGet, "links?"+url.Values{"node": {node}}.Encode(), nil)
}

// Path follows packets from a node to another or, if to is empty, to the Internet.
func (c Client) Path(ctx context.Context, from, to string) (*Path, error) {
	return c.PathSince(ctx, from, to, "")
}

// PathSince also asks what has changed, unless since is empty. That is what [ParseSince] reads.
func (c Client) PathSince(ctx context.Context, from, to, since string) (*Path, error) {
	return call[*Path](ctx, c, http.MethodGet, "path?"+url.Values{"from": {from}, "to": {to}, "since": {since}}.Encode(), nil)
}
