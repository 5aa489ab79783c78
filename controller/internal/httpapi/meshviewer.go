package httpapi

import (
	"cmp"
	"math"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/api"
)

// viewerIDLength is that of the MAC addresses by which community maps know their nodes.
const viewerIDLength = 12

// viewerMap is a meshviewer.json, in the form that yanic writes.
type viewerMap struct {
	Timestamp time.Time    `json:"timestamp"`
	Nodes     []viewerNode `json:"nodes"`
	Links     []viewerLink `json:"links"`
}

type viewerNode struct {
	ID        string    `json:"node_id"`
	Hostname  string    `json:"hostname"`
	FirstSeen time.Time `json:"firstseen"`
	LastSeen  time.Time `json:"lastseen"`
	// Started is under the key uptime, as meshviewer wants.
	Started   time.Time     `json:"uptime,omitzero"`
	Online    bool          `json:"is_online"`
	IsGateway bool          `json:"is_gateway"`
	Gateway   string        `json:"gateway,omitempty"`
	NextHop   string        `json:"gateway_nexthop,omitempty"`
	MAC       string        `json:"mac,omitempty"`
	Addresses []netip.Addr  `json:"addresses"`
	Location  *api.Position `json:"location,omitempty"`
	Firmware  struct {
		Base    string `json:"base"`
		Release string `json:"release"`
	} `json:"firmware"`
	Clients int `json:"clients"`
	// Copse knows nothing of the rest, so all clients count as others, but meshviewer sums and shows them unchecked.
	Clients24   int `json:"clients_wifi24"`
	Clients5    int `json:"clients_wifi5"`
	ClientsElse int `json:"clients_other"`
	Autoupdater struct {
		Enabled bool `json:"enabled"`
	} `json:"autoupdater"`
}

type viewerLink struct {
	Type          string  `json:"type"`
	Source        string  `json:"source"`
	Target        string  `json:"target"`
	SourceQuality float64 `json:"source_tq"`
	TargetQuality float64 `json:"target_tq"`
	SourceMAC     string  `json:"source_addr"`
	TargetMAC     string  `json:"target_addr"`
}

func (s *server) meshviewer(w http.ResponseWriter, _ *http.Request) {
	view := s.engine.View()
	answer(w, newViewerMap(view.Status(), view.Links(nil), time.Now().UTC().Truncate(time.Second)))
}

func viewerID(id api.NodeID) string { return string(id[:min(len(id), viewerIDLength)]) }

func newViewerMap(status *api.Status, links []api.LinkSummary, now time.Time) viewerMap {
	out := viewerMap{Timestamp: now, Nodes: []viewerNode{}, Links: []viewerLink{}}
	interfaces := map[api.NodeID][]api.Interface{}
	for _, n := range status.Nodes {
		if n.Revoked || n.Pending {
			continue
		}
		interfaces[n.ID] = n.Interfaces
		v := viewerNode{
			ID: viewerID(n.ID), Hostname: n.Name, FirstSeen: cmp.Or(n.FirstSeen, now), LastSeen: cmp.Or(n.LastSeen, now),
			Online: n.Online, IsGateway: slices.ContainsFunc(status.Gateways, func(g api.Gateway) bool { return g.ID == n.ID && g.Works() }),
			Gateway: viewerID(n.Gateway.Actual), NextHop: viewerID(n.Forest.Actual), Addresses: []netip.Addr{n.Address}, Location: n.Position,
		}
		v.Firmware.Base, v.Firmware.Release = "Copse", n.Version
		if n.Clients != nil {
			v.Clients, v.ClientsElse = *n.Clients, *n.Clients
		}
		if n.Uptime > 0 {
			v.Started = now.Add(-time.Duration(n.Uptime) * time.Second)
		}
		if len(n.Interfaces) > 0 {
			v.MAC = n.Interfaces[0].MAC
		}
		out.Nodes = append(out.Nodes, v)
	}
	find := func(end api.LinkEnd) api.Interface {
		if i := slices.IndexFunc(interfaces[end.ID], func(i api.Interface) bool { return i.Name == end.Interface }); i >= 0 {
			return interfaces[end.ID][i]
		}
		return api.Interface{}
	}
	for _, l := range links {
		if l.State != api.LinkUp {
			continue
		}
		// Readers take the cost to be 1 / (source_tq × target_tq).
		from, to, quality := find(l.From), find(l.To), math.Round(10_000/math.Sqrt(l.Cost))/10_000
		v := viewerLink{"other", viewerID(l.From.ID), viewerID(l.To.ID), quality, quality, from.MAC, to.MAC}
		if from.Frequency+to.Frequency > 0 || l.Signal != 0 {
			v.Type = "wifi"
		}
		out.Links = append(out.Links, v)
	}
	return out
}
