package agent

import (
	"fmt"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/wireless"
)

func (a *agent) setRadios(views wireless.Views) {
	for index, view := range views {
		a.node.SetCapacities(index, view.Capacities)
		for address, station := range view.Stations {
			// No event tells of a peer link that closes while its station stays.
			if was, known := a.radioViews[index].Stations[address]; known && station.Unpeered && !was.Unpeered {
				a.depart(protocol.Hop{Interface: index, Address: address})
			}
		}
	}
	a.radioViews = views
}

func (a *agent) depart(hop protocol.Hop) {
	a.log.Debug("station departed", "address", hop.Address)
	a.node.SetDeparted(a.now(), hop)
}

func (a *agent) radioProblems() (problems []string) {
	for index, view := range a.radioViews {
		if view.Forwarding {
			problems = append(problems, fmt.Sprintf("802.11s forwarding is on for %s, which hides the real neighbours; set mesh_fwding to 0", a.host.Indexed(index).Name))
		}
	}
	slices.Sort(problems)
	return problems
}
