package httpapi

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	clientsPatience = 15 * time.Second
	// The next question waits this long for each router that was asked and each client that was listed, so that no poller can fill the air.
	restPerNode, restPerClient = 20 * time.Millisecond, time.Millisecond
)

func (s *server) clients(w http.ResponseWriter, r *http.Request) {
	query, err := parseClientQuery(r.URL.Query().Get("find"))
	if err != nil {
		refuse(w, http.StatusBadRequest, "%v", err)
		return
	}
	if s.engine.View().Status().Mode != string(wire.ModeBridge) {
		refuse(w, http.StatusConflict, "only a mesh in bridge mode knows its clients; in route mode, a router's prefix says where an address is")
		return
	}
	if !s.listing.take(r.Context()) {
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), clientsPatience)
	defer cancel()
	list := s.engine.Clients(ctx, query)
	time.AfterFunc(time.Duration(len(list.Nodes))*restPerNode+time.Duration(len(list.Clients))*restPerClient, s.listing.end)
	w.Header().Set("Cache-Control", "no-store")
	answer(w, list)
}

func parseClientQuery(text string) (q wire.ClientQuery, _ error) {
	if text = strings.TrimSpace(text); text == "" {
		return q, nil
	}
	if mac, err := net.ParseMAC(text); err == nil && len(mac) == len(q.MAC) && [6]byte(mac) != q.MAC {
		return wire.ClientQuery{MAC: [6]byte(mac)}, nil
	}
	address, err := netip.ParseAddr(text)
	if err != nil {
		return q, fmt.Errorf("%q is neither a host's MAC, such as 02:07:00:00:00:2a, nor an IP address", text)
	}
	return wire.ClientQuery{Address: address.WithZone("").Unmap()}, nil
}
