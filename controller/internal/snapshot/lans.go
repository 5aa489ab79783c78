package snapshot

import (
	"net/netip"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// describeLANs has those that the router wants, with what it has been given.
func describeLANs(r *model.Router) (lans []api.LAN) {
	for _, lan := range wire.FitLANs(r.Assignment.LANs, r.WantedLANs()) {
		described := api.LAN{Interface: lan.Interface, Guest: lan.Guest, Networks: []netip.Prefix{}}
		for _, n := range lan.Networks {
			described.Networks = append(described.Networks, n.Prefix)
		}
		lans = append(lans, described)
	}
	return lans
}

func replaced(r *model.Router) (ids []api.NodeID) {
	for _, id := range r.Replaces {
		ids = append(ids, api.NodeID(id.String()))
	}
	return ids
}
