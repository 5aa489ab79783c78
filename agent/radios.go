package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/airtime"
	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/agent/internal/mesh"
	"github.com/copse-mesh/copse/driver/radio"
)

const (
	radioInterval = 2 * time.Second
	// radioRetry is the wait for a wireless stack that is not loaded yet.
	radioRetry = 10 * time.Second
)

// radios brings news of the wireless interfaces to the agent's loop. It reads
// them on goroutines of its own, as a radio's firmware can take long to answer.
type radios struct {
	interfaces latest.Value[[]mesh.Interface]
	views      latest.Value[radioViews]
	departures chan mesh.Hop
	// current belongs to the loop.
	current radioViews
}

type radioViews map[mesh.InterfaceIndex]radioView

// radioView is one reading of an interface, by link-local address. It is never changed once made.
type radioView struct {
	forwarding bool
	stations   map[netip.Addr]radio.Station
	capacities map[netip.Addr]float64
}

func newRadios() radios {
	return radios{interfaces: latest.New[[]mesh.Interface](), views: latest.New[radioViews](), departures: make(chan mesh.Hop)}
}

func (r *radios) watchDepartures(ctx context.Context, log *slog.Logger) {
	for ctx.Err() == nil {
		err := radio.WatchDepartures(ctx, func(index int, address netip.Addr) {
			select {
			case r.departures <- mesh.Hop{Interface: mesh.InterfaceIndex(index), Address: address}:
			case <-ctx.Done():
			}
		})
		logRadioError(log, err)
		select {
		case <-time.After(radioRetry):
		case <-ctx.Done():
		}
	}
}

// poll reads the mesh interfaces. If none is wireless, it sleeps until they change.
func (r *radios) poll(ctx context.Context, log *slog.Logger) {
	gauges := map[mesh.InterfaceIndex]*gauge{}
	var due <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-due:
		case interfaces := <-r.interfaces:
			kept := map[mesh.InterfaceIndex]*gauge{}
			for _, i := range interfaces {
				if kept[i.Index] = gauges[i.Index]; kept[i.Index] == nil {
					kept[i.Index] = &gauge{reader: radio.Reader{Index: int(i.Index)}}
				}
			}
			gauges = kept
		}
		views := radioViews{}
		due = nil
		for index, g := range gauges {
			if g.wired {
				continue
			}
			due = time.After(radioInterval)
			if view, err := g.read(); err == nil {
				views[index] = view
			} else {
				logRadioError(log, err)
			}
		}
		r.views.Set(views)
	}
}

// logRadioError is quiet, for the agent works without its radios' figures.
func logRadioError(log *slog.Logger, err error) {
	if err != nil && !errors.Is(err, radio.ErrNoRadio) {
		log.Debug("cannot read the radio", "error", err)
	}
}

// gauge follows the stations of one interface.
type gauge struct {
	reader     radio.Reader
	wired      bool
	estimators map[[6]byte]airtime.Estimator
}

func (g *gauge) read() (radioView, error) {
	reading, err := g.reader.Read()
	if err != nil {
		g.wired = errors.Is(err, radio.ErrNoRadio)
		return radioView{}, err
	}
	view := radioView{forwarding: reading.Forwarding, stations: map[netip.Addr]radio.Station{}, capacities: map[netip.Addr]float64{}}
	estimators := map[[6]byte]airtime.Estimator{}
	for _, station := range reading.Stations {
		estimator := g.estimators[station.MAC]
		capacity := estimator.Update(station)
		estimators[station.MAC] = estimator
		for _, address := range station.Addresses {
			view.stations[address] = station
			if capacity > 0 {
				view.capacities[address] = capacity
			}
		}
	}
	g.estimators = estimators
	return view, nil
}

func (a *agent) setRadios(views radioViews) {
	for index, view := range views {
		a.node.SetCapacities(index, view.capacities)
		for address, station := range view.stations {
			// No event tells of a peer link that closes while its station stays.
			if was, known := a.radios.current[index].stations[address]; known && station.Unpeered && !was.Unpeered {
				a.depart(mesh.Hop{Interface: index, Address: address})
			}
		}
	}
	a.radios.current = views
}

func (a *agent) depart(hop mesh.Hop) {
	a.log.Debug("station departed", "address", hop.Address)
	a.node.SetDeparted(a.now(), hop)
}

func (a *agent) radioProblems() (problems []string) {
	for index, view := range a.radios.current {
		if view.forwarding {
			problems = append(problems, fmt.Sprintf("802.11s forwarding is on for %s, which hides the real neighbours; set mesh_fwding to 0", a.host.indexed(index).Name))
		}
	}
	slices.Sort(problems)
	return problems
}
