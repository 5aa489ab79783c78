package checkup

import (
	"cmp"
	"strings"

	"github.com/copse-mesh/copse/internal/lean"
	"github.com/copse-mesh/copse/internal/wire"
)

// mostNoisy limits the clients that are named, to leave room for other problems.
const mostNoisy = 3

// IdleUplink is the problem of an uplink in bridge mode, where the controller finds no use for it either.
const IdleUplink = "--uplink does nothing for clients until they have a router that the gateways share; give every router --gateway-address, or drop the flag"

func (e *Exam) bridgeMode() {
	if e.Mode != wire.ModeBridge || e.Observe {
		return
	}
	if len(e.Uplinks) > 0 && !e.IsGateway() && !e.Running {
		text, remedy, _ := strings.Cut(IdleUplink, "; ")
		e.add(Warn, e.Uplinks[0], remedy, "%s", text)
	}
	// A running agent learns the same each time that it applies its tunnels.
	if !e.Running {
		if !e.MakesBridge {
			e.inspectBridge(e.Bridge, "", "give --bridge the bridge that holds the clients' ports, such as br-lan")
		}
		for _, segment := range e.Segments {
			e.inspectBridge(segment.Bridge, segment.Name, "give --segment the bridge that holds that segment's ports")
		}
	}
	noisy, crowded := e.Kernel.Floods()
	var clients []string
	for _, mac := range noisy {
		clients = append(clients, mac.String())
	}
	lean.Sort(clients, strings.Compare)
	for _, client := range clients[:min(len(clients), mostNoisy)] {
		e.add(Warn, "flood", "quieten it, or move it to route mode",
			"client %s sends more than its share of broadcast and multicast, and the excess is dropped", client)
	}
	if crowded {
		e.add(Warn, "flood", "look for a loop, or move some clients to route mode",
			"the segment has more broadcast and multicast than a router takes, and the excess is dropped")
	}
}

func (e *Exam) inspectBridge(name, segment, advice string) {
	if err := e.Kernel.InspectSegment(name, segment); err != nil {
		text, remedy, _ := strings.Cut(err.Error(), "; ")
		e.add(Fail, name, cmp.Or(remedy, advice), "%s", text)
	} else {
		e.pass(name, "it is a bridge, and up")
	}
}
