package agent

import (
	"context"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/wireless"
)

// radioPatience is how long a stop waits for a radio, whose firmware may be stuck.
const radioPatience = time.Second

func (a *agent) pollRadios(ctx context.Context) {
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		a.radios.Poll(ctx, wireless.Options{File: a.LinkFigures, Tune: !a.Observe, Log: a.log})
	}()
	<-ctx.Done()
	select {
	case <-ended:
	case <-time.After(radioPatience):
	}
}

func (a *agent) followRadios() {
	named := map[string]neighbour.InterfaceIndex{}
	for _, i := range a.host.Mesh {
		named[a.host.Indexed(i.Index).Name] = i.Index
	}
	a.radios.Interfaces.Set(named)
}

func (a *agent) setRadios(reading wireless.Reading) {
	for _, i := range a.host.Mesh {
		view := reading.Views[i.Index]
		a.node.SetFigures(a.now(), i.Index, view.Figures())
		for address, station := range view.Stations {
			// No event tells of a peer link that closes while its station stays.
			if was, known := a.wireless.Views[i.Index].Stations[address]; known && station.Unpeered && !was.Unpeered {
				a.depart(neighbour.Hop{Interface: i.Index, Address: address})
			}
		}
	}
	a.wireless = reading
}

func (a *agent) depart(hop neighbour.Hop) {
	a.log.Debug("station departed", "address", hop.Address)
	a.node.SetDeparted(a.now(), hop)
}
