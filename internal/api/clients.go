package api

import (
	"context"
	"net/http"
	"net/netip"
	"net/url"
)

// ClientList is what the routers say of their clients when they are asked, in bridge mode.
type ClientList struct {
	// Nodes are the online routers, by name. Clients are those that match, by router and then by MAC.
	Nodes   []ClientCount `json:"nodes"`
	Clients []Station     `json:"clients"`
}

// ClientCount is one router's part in a [ClientList].
type ClientCount struct {
	ID   NodeID `json:"id"`
	Name string `json:"name"`
	// Clients counts those that match.
	Clients int `json:"clients"`
	// Unknown says why the router's clients are missing from the list, if they are.
	Unknown string `json:"unknown,omitempty"`
}

// Station is a client: a host that a router has heard on one of its ports.
type Station struct {
	MAC      string `json:"mac"`
	Node     NodeID `json:"node"`
	NodeName string `json:"node_name"`
	Port     string `json:"port"`
	// Segment is absent for the main one.
	Segment   string       `json:"segment,omitempty"`
	Addresses []netip.Addr `json:"addresses"`
}

// Clients asks every router for the client with a MAC or an address or, if that is empty, for all.
func (c Client) Clients(ctx context.Context, find string) (*ClientList, error) {
	return call[*ClientList](ctx, c, http.MethodGet, "clients?"+url.Values{"find": {find}}.Encode(), nil)
}
