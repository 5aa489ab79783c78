// Package wireless reads what the radios know of the neighbours.
package wireless

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"time"

	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/wireless/airtime"
	"github.com/copse-mesh/copse/driver/radio"
)

const (
	radioInterval = 2 * time.Second
	// radioRetry is the wait for a wireless stack that is not loaded yet.
	radioRetry = 10 * time.Second
)

// Radios brings news of the wireless interfaces to the agent's loop. It reads
// them on goroutines of its own, as a radio's firmware can take long to answer.
type Radios struct {
	Interfaces latest.Value[[]protocol.Interface]
	Views      latest.Value[Views]
	Departures chan protocol.Hop
}

type Views map[protocol.InterfaceIndex]View

// View is one reading of an interface, by link-local address. It is never changed once made.
type View struct {
	Forwarding bool
	Frequency  uint32
	Stations   map[netip.Addr]radio.Station
	Capacities map[netip.Addr]float64
}

func New() Radios {
	return Radios{Interfaces: latest.New[[]protocol.Interface](), Views: latest.New[Views](), Departures: make(chan protocol.Hop)}
}

func (r *Radios) WatchDepartures(ctx context.Context, log *slog.Logger) {
	for ctx.Err() == nil {
		err := radio.WatchDepartures(ctx, func(index int, address netip.Addr) {
			select {
			case r.Departures <- protocol.Hop{Interface: protocol.InterfaceIndex(index), Address: address}:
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

// Poll reads the mesh interfaces. If none is wireless, it sleeps until they change.
func (r *Radios) Poll(ctx context.Context, log *slog.Logger) {
	gauges := map[protocol.InterfaceIndex]*gauge{}
	var due <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-due:
		case interfaces := <-r.Interfaces:
			kept := map[protocol.InterfaceIndex]*gauge{}
			for _, i := range interfaces {
				if kept[i.Index] = gauges[i.Index]; kept[i.Index] == nil {
					kept[i.Index] = &gauge{reader: radio.Reader{Index: int(i.Index)}}
				}
			}
			gauges = kept
		}
		views := Views{}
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
		r.Views.Set(views)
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

func (g *gauge) read() (View, error) {
	reading, err := g.reader.Read()
	if err != nil {
		g.wired = errors.Is(err, radio.ErrNoRadio)
		return View{}, err
	}
	view := View{Forwarding: reading.Forwarding, Frequency: reading.Frequency, Stations: map[netip.Addr]radio.Station{}, Capacities: map[netip.Addr]float64{}}
	estimators := map[[6]byte]airtime.Estimator{}
	for _, station := range reading.Stations {
		estimator := g.estimators[station.MAC]
		capacity := estimator.Update(station)
		estimators[station.MAC] = estimator
		for _, address := range station.Addresses {
			view.Stations[address] = station
			if capacity > 0 {
				view.Capacities[address] = capacity
			}
		}
	}
	g.estimators = estimators
	return view, nil
}
