package api

import (
	"context"
	"encoding/json"
	"net/http"
)

// SpeedOrder names a path by its routers. Without To, it leads to the gateway.
type SpeedOrder struct {
	From string `json:"from"`
	To   string `json:"to,omitempty"`
}

// Speed is what each hop of a path carried, on its own, in a brief test.
type Speed struct {
	From LinkEnd    `json:"from"`
	Hops []HopSpeed `json:"hops"`
	// Seconds and Bytes limit each test, of which a hop has one each way. Sent is the bytes of them all.
	Seconds float64 `json:"limit_seconds"`
	Bytes   int     `json:"limit_bytes"`
	Sent    int64   `json:"sent_bytes"`
}

// HopSpeed has the link as it was before the test.
type HopSpeed struct {
	Link LinkSummary `json:"link"`
	// Out is away from the path's first router, and Back towards it.
	Out  *Throughput `json:"out,omitempty"`
	Back *Throughput `json:"back,omitempty"`
	// Untested says why one or both are missing.
	Untested string `json:"untested,omitempty"`
}

// Throughput is that of IP packets, beside whatever users sent meanwhile.
type Throughput struct {
	Mbit float64 `json:"mbit"`
	Loss float64 `json:"loss"`
	// AtLeast means that the test could not fill the link.
	AtLeast bool `json:"at_least,omitempty"`
}

// Speed tests each hop of a path in turn, which takes about two seconds a hop.
func (c Client) Speed(ctx context.Context, order SpeedOrder) (*Speed, error) {
	body, err := json.Marshal(order)
	if err != nil {
		return nil, err
	}
	return call[*Speed](ctx, c, http.MethodPost, "speed", body)
}
