package planner

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

const (
	// wireLoss is the most that a wire's links lose, on average.
	wireLoss = 0.02
	// An agent that hears more than crowd neighbours on an interface brings up links to only crowdLinks of them.
	crowd, crowdLinks = 32, 12
)

// port is one interface of one router.
type port struct {
	router *model.Router
	name   string
}

// wires remembers which ports are on a wire. All that links join, a segment, are judged together.
type wires map[port]bool

// describe gives a usable link its medium. One that is neither a known radio nor a wire has none, and is planned as a radio.
func (w wires) describe(to *topology.Link, l *model.Link) {
	a, b := l.A.Router.Interface(l.A.Interface), l.B.Router.Interface(l.B.Interface)
	if frequency := cmp.Or(a.Frequency, b.Frequency); frequency != 0 {
		to.Channel = strconv.Itoa(int(frequency))
	}
	knownRadio := to.Channel != "" || hasSignal(l.A.View) || hasSignal(l.B.View)
	switch {
	case !knownRadio && w.has(port{l.A.Router, l.A.Interface}):
		to.Type, to.Rate = topology.TypeWired, float64(min(cmp.Or(a.Speed, b.Speed), cmp.Or(b.Speed, a.Speed)))
	case l.Capacity > 0:
		to.Type = topology.TypeMeasuredRadio
	case knownRadio:
		to.Type = "wifi"
	}
}

// Wired reports whether a usable link has its capacity to itself.
func Wired(l *model.Link) bool {
	var described topology.Link
	wires{}.describe(&described, l)
	return described.Type == topology.TypeWired
}

func hasSignal(view *wire.Link) bool { return view.Quality != nil && view.Quality.Signal != 0 }

// has takes a segment for a wire if it loses nothing, and is either a cable or tunnel between two routers, or
// a switch. Outdoor radios hide behind Ethernet ports too, but not all of their stations hear each other.
func (w wires) has(start port) bool {
	if wired, known := w[start]; known {
		return wired
	}
	segment := []port{start}
	w[start] = false
	for i := 0; i < len(segment); i++ {
		p := segment[i]
		for _, l := range p.router.Links {
			if !l.Usable || l.End(p.router).Interface != p.name {
				continue
			}
			next := port{l.Other(p.router), l.End(l.Other(p.router)).Interface}
			if _, seen := w[next]; !seen {
				w[next], segment = false, append(segment, next)
			}
		}
	}
	s := survey(segment)
	wanted := s.routers - 1
	if wanted > crowd {
		wanted = crowdLinks
	}
	pointToPoint := s.mostNeighbours == 1
	isSwitch := s.ethernet && !s.otherPorts && !s.figures && s.fewestNeighbours >= wanted
	if s.loss <= wireLoss && (pointToPoint || isSwitch) {
		for _, p := range segment {
			w[p] = true
		}
	}
	return w[start]
}

// segmentSurvey is what the routers on a segment report of it.
type segmentSurvey struct {
	routers, fewestNeighbours, mostNeighbours int
	// ethernet means that some port is one, and otherPorts that some is not. A released agent says neither.
	ethernet, otherPorts bool
	figures              bool
	loss                 float64
}

func survey(segment []port) segmentSurvey {
	s, routers, readings := segmentSurvey{fewestNeighbours: wire.MaxLinks}, map[*model.Router]bool{}, 0.0
	var neighbours []wire.NodeID
	for _, p := range segment {
		routers[p.router], neighbours = true, neighbours[:0]
		speed := p.router.Interface(p.name).Speed
		s.ethernet, s.otherPorts = s.ethernet || speed > 0, s.otherPorts || speed == 0 && p.router.Can(wire.AbleToIdentifyLinks)
		for i := range p.router.Report.Links {
			view := &p.router.Report.Links[i]
			if view.Interface != p.name {
				continue
			}
			if !slices.Contains(neighbours, view.Neighbour) {
				neighbours = append(neighbours, view.Neighbour)
			}
			if s.figures = s.figures || view.Capacity > 0 || hasSignal(view); view.Quality != nil {
				s.loss, readings = s.loss+view.Quality.Loss, readings+1
			}
		}
		s.fewestNeighbours, s.mostNeighbours = min(s.fewestNeighbours, len(neighbours)), max(s.mostNeighbours, len(neighbours))
	}
	s.routers, s.loss = len(routers), s.loss/max(readings, 1)
	return s
}

// Airtime is the seconds that a megabit takes on a radio link, whose capacity is zero if unknown.
//
// An agent's cost is 1 + 10 / capacity, times a factor for the hellos that are lost. Some of those collide on any link,
// by luck, and a planner would take the luck for a gain. So only loss beyond that counts. The cost is the fresher of the two figures.
func Airtime(cost, capacity float64) float64 {
	const halfSpeed, luck, usualCapacity, mostCapacity = 10, 1.12, 20, 2
	if capacity == 0 {
		return max(cost/luck, 1) / usualCapacity
	}
	slowness := halfSpeed / capacity
	slowness = max(min(slowness, cost-1), slowness/mostCapacity)
	loss := max(cost/(1+slowness)/luck, 1)
	return loss * loss * slowness / halfSpeed
}
