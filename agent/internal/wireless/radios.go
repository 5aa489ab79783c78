// Package wireless reads what the radios know of the neighbours.
package wireless

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/agent/internal/logging"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/driver/radio"
	"github.com/copse-mesh/copse/internal/lean"
)

const (
	radioInterval = 2 * time.Second
	// radioRetry is the wait for a wireless stack that is not loaded yet.
	radioRetry = 10 * time.Second
)

// Radios brings news of the wireless interfaces to the agent's loop. It reads
// them on goroutines of its own, as a radio's firmware can take long to answer.
type Radios struct {
	// Host says which interfaces to read, and which file.
	Host       latest.Value[*host.View]
	Readings   latest.Value[Reading]
	Departures chan neighbour.Hop
}

// Reading is of all the radios. It is never changed once made.
type Reading struct {
	Views    map[neighbour.InterfaceIndex]View
	Problems []string
}

// View is one interface's part of a reading, by link-local address.
type View struct {
	Frequency uint32
	Stations  map[netip.Addr]radio.Station
}

// Figures returns them as the protocol takes them.
func (v View) Figures() map[netip.Addr]neighbour.Figures {
	if v.Stations == nil {
		return nil
	}
	figures := make(map[netip.Addr]neighbour.Figures, len(v.Stations))
	for address, s := range v.Stations {
		figures[address] = neighbour.Figures{Signal: s.Signal, BitRate: s.BitRate, Throughput: s.Throughput, Packets: s.Packets, Retries: s.Retries, Failures: s.Failures}
	}
	return figures
}

func New() Radios {
	return Radios{Host: latest.New[*host.View](), Readings: latest.New[Reading](), Departures: make(chan neighbour.Hop)}
}

func (r *Radios) WatchDepartures(ctx context.Context, log logging.Logger) {
	for ctx.Err() == nil {
		err := radio.WatchDepartures(ctx, func(index int, address netip.Addr) {
			select {
			case r.Departures <- neighbour.Hop{Interface: neighbour.InterfaceIndex(index), Address: address}:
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

// options say what [Radios.Poll] does beside asking nl80211.
type options struct {
	// file, unless empty, has figures that win over a driver's.
	file string
	// tune lets it set mesh_nolearn, which it clears again when it ends.
	tune bool
	log  logging.Logger
}

// Poll reads the mesh interfaces. With no radio and no file, it sleeps until they change.
func (r *Radios) Poll(ctx context.Context, log logging.Logger) {
	var (
		o     = options{log: log}
		ports = map[string]*port{}
		file  File
		due   <-chan time.Time
		// gap starts short, as that is when neighbours appear.
		gap = radioInterval / 16
	)
	for {
		select {
		case <-ctx.Done():
			for _, p := range ports {
				if p.tuned {
					logRadioError(o.log, radio.SetNoLearn(p.reader.Index, false))
				}
			}
			return
		case <-due:
		case view := <-r.Host:
			if o.file = view.LinkFigures; file.Path != o.file {
				file = File{Path: o.file}
			}
			o.tune = !view.Observe
			interfaces := map[string]neighbour.InterfaceIndex{}
			for _, i := range view.Mesh {
				interfaces[i.Name] = i.Index
			}
			for name, p := range ports {
				p.present = int(interfaces[name]) == p.reader.Index
			}
			for name, index := range interfaces {
				if p := ports[name]; p == nil || !p.present {
					ports[name] = &port{reader: radio.Reader{Index: int(index)}, present: true}
				}
			}
		}
		var (
			reading = Reading{Views: map[neighbour.InterfaceIndex]View{}}
			given   map[string][]radio.Station
			err     error
		)
		if due, gap = nil, min(2*gap, radioInterval); o.file != "" {
			if given, err = file.Read(time.Now()); err != nil {
				reading.Problems = append(reading.Problems, err.Error())
			}
			due = time.After(gap)
		}
		for name, p := range ports {
			if !p.present {
				continue
			}
			stations := given[name]
			if given != nil && len(given) == 0 {
				stations = []radio.Station{} // it may be this radio that has heard nobody yet
			}
			if p.read(name, stations, o, &reading); !p.wired {
				due = time.After(gap)
			}
		}
		if len(given) > 0 && len(reading.Views) == 0 {
			reading.Problems = append(reading.Problems, "the link figures in "+o.file+" name no mesh interface that is up")
		}
		lean.Sort(reading.Problems, strings.Compare)
		r.Readings.Set(reading)
	}
}

// logRadioError is quiet, for the agent works without its radios' figures.
func logRadioError(log logging.Logger, err error) {
	if err != nil && !errors.Is(err, radio.ErrNoRadio) {
		log.Debug("cannot read the radio", "error", err.Error())
	}
}

// port follows one mesh interface, which may turn out to be no radio.
type port struct {
	reader radio.Reader
	// present means that it is up, and tuned that this agent set mesh_nolearn on it.
	present, wired, tuned bool
}

// read adds the interface to a reading, if anything is known of it.
func (p *port) read(name string, given []radio.Station, o options, to *Reading) {
	state, err := radio.Reading{}, radio.ErrNoRadio
	if !p.wired {
		state, err = p.reader.Read()
		p.wired = errors.Is(err, radio.ErrNoRadio)
	}
	if logRadioError(o.log, err); err != nil && given == nil {
		return
	}
	switch {
	case state.Forwarding:
		to.Problems = append(to.Problems, "802.11s forwarding is on for "+name+", which hides the real neighbours; set mesh_fwding to 0")
	case state.DiscoversPaths && o.tune:
		if err := radio.SetNoLearn(p.reader.Index, true); err != nil {
			to.Problems = append(to.Problems, "repairs on "+name+" are slow until mesh_nolearn is set to 1: "+err.Error())
		} else {
			p.tuned = true
		}
	}
	given, err = radio.Locate(p.reader.Index, given)
	logRadioError(o.log, err)
	view := View{Frequency: state.Frequency, Stations: map[netip.Addr]radio.Station{}}
	for _, station := range slices.Concat(state.Stations, given) {
		// A neighbour that is only listened to has no entry in the kernel's table.
		for _, address := range append(station.Addresses, madeFrom(station.MAC)) {
			station.Unpeered = station.Unpeered || view.Stations[address].Unpeered
			view.Stations[address] = station
		}
	}
	to.Views[neighbour.InterfaceIndex(p.reader.Index)] = view
}

// madeFrom is the link-local address that Linux makes of a MAC address by default (RFC 4291, appendix A).
func madeFrom(mac [6]byte) netip.Addr {
	return netip.AddrFrom16([16]byte{0xfe, 0x80, 8: mac[0] ^ 2, mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5]})
}
