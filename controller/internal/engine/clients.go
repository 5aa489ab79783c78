package engine

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/copse-mesh/copse/controller/internal/agents"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// Clients asks every online router. The answers pass neither the loop nor the store.
func (e *Engine) Clients(ctx context.Context, q wire.ClientQuery) *api.ClientList {
	sessions := map[api.NodeID]*agents.Session{}
	e.call(func(l *loop, _ time.Time) {
		for id, session := range l.sessions {
			sessions[api.NodeID(id.String())] = session
		}
	})
	nodes := slices.DeleteFunc(slices.Clone(e.View().Status().Nodes), func(n api.Node) bool { return !n.Online || n.Observing || n.Pending })
	list := &api.ClientList{Nodes: make([]api.ClientCount, len(nodes)), Clients: []api.Station{}}
	found := make([][]wire.Client, len(nodes))
	var asking sync.WaitGroup
	for i, n := range nodes {
		count := &list.Nodes[i]
		switch *count = (api.ClientCount{ID: n.ID, Name: n.Name}); {
		case sessions[n.ID] == nil:
			count.Unknown = "it is not connected"
		case n.Clients == nil:
			count.Unknown = "its release lists no clients"
		default:
			asking.Go(func() {
				var err error
				if found[i], err = sessions[n.ID].ListClients(ctx, q); err != nil {
					count.Unknown = err.Error()
				}
			})
		}
	}
	asking.Wait()
	for i, n := range nodes {
		list.Nodes[i].Clients = len(found[i])
		slices.SortFunc(found[i], func(a, b wire.Client) int { return bytes.Compare(a.MAC[:], b.MAC[:]) })
		for _, c := range found[i] {
			addresses := append([]netip.Addr{}, c.Addresses...)
			slices.SortFunc(addresses, netip.Addr.Compare)
			list.Clients = append(list.Clients, api.Station{
				MAC: net.HardwareAddr(c.MAC[:]).String(), Node: n.ID, NodeName: n.Name, Port: c.Port, Segment: c.Segment, Addresses: addresses,
			})
		}
	}
	return list
}
