package core

import (
	"fmt"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/agent/internal/clients"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/guard"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// Each segment needs a slot.
const _ = uint(driver.MaxSlot - wire.MaxSegments)

// SegmentOutput is what a step asks of the edge on one segment.
type SegmentOutput struct {
	// Name is empty for the main segment.
	Name string
	// Frames name the segment's bridge itself as port zero.
	Frames    []guard.Outgoing
	Handovers []guard.Handover
	// Scene is for the watch over the hosts, whose findings are given to [Core.SetHosts].
	Scene *clients.Scene
}

// segments is bridge mode's dataplane. It runs a [bridgeMode] for each segment that the router has, or relays.
type segments struct {
	node    *protocol.Node
	self    wire.Peer
	crashed bool
	// all begins with the main segment.
	all []*bridgeMode
	// moved means that the edge has yet to hear of new views.
	moved bool
}

func newSegments(node *protocol.Node, self wire.Peer, crashed bool) *segments {
	return &segments{node: node, self: self, crashed: crashed, all: []*bridgeMode{newBridgeMode(node, self, "", crashed)}}
}

func (s *segments) named(name string) *bridgeMode {
	for _, b := range s.all {
		if b.host.Segment == name {
			return b
		}
	}
	return nil
}

func (s *segments) follow(now clock.Instant, v *host.View) {
	s.all[0].follow(now, v)
	for _, b := range s.all[1:] {
		b.follow(now, v.Of(b.host.Segment, b.host.Slot))
	}
	s.moved = true
}

// carry ends and starts segments. Each keeps its slot for as long as it lasts.
func (s *segments) carry(now clock.Instant, names []string) (changed bool) {
	kept := s.all[:1]
	for _, b := range s.all[1:] {
		if slices.Contains(names, b.host.Segment) {
			kept = append(kept, b)
		}
	}
	clear(s.all[len(kept):])
	changed, s.all = len(kept) < len(s.all), kept
	for _, name := range names {
		if s.named(name) != nil {
			continue
		}
		var slot driver.Slot
		for slices.ContainsFunc(s.all, func(b *bridgeMode) bool { return b.host.Slot == slot }) {
			slot++
		}
		b := newBridgeMode(s.node, s.self, name, s.crashed)
		b.follow(now, s.all[0].host.Of(name, slot))
		changed, s.all = true, append(s.all, b)
	}
	return changed
}

func (s *segments) step(now clock.Instant, out *Output) (changed bool) {
	if changed = s.carry(now, s.node.Segments().Names); changed || s.moved {
		for _, b := range s.all {
			out.Carried = append(out.Carried, b.host)
		}
		s.moved = false
	}
	for _, b := range s.all {
		changed = b.step(now, out) || changed
	}
	return changed
}

func (s *segments) fill(f *policy.Facts) {
	s.all[0].fill(f)
	for _, b := range s.all[1:] {
		further := policy.Facts{View: b.host, Desired: f.Desired}
		b.fill(&further)
		f.Further = append(f.Further, further)
	}
}

// ReceiveFrame takes another agent's frame from a segment, by the interface with that index.
func (c *Core) ReceiveFrame(now clock.Instant, segment string, index int, frame wire.Frame) {
	if frame.Kind == wire.FrameBeacon {
		if segment == "" && c.host.HoldsSharedAddress() {
			c.exits.ring.Hear(now, frame)
		}
	} else if b := c.segments.named(segment); b != nil {
		b.receive(now, index, frame)
	}
}

func (s *segments) problems() (problems []string) {
	carried, v := s.node.Segments(), s.all[0].host
	if len(carried.Names) > 0 && carried.EndAt != 0 {
		problems = append(problems, fmt.Sprintf("parent %s runs a release that carries no further segment; upgrade it, for these end here: %s", carried.EndAt, strings.Join(carried.Names, ", ")))
	}
	if carried.LeftOut != "" {
		problems = append(problems, fmt.Sprintf("segment %s is not carried, as the mesh has more than %d; look for a misspelt --segment", carried.LeftOut, wire.MaxSegments))
	}
	for _, name := range v.TrustedPorts {
		master := v.Named(name).Master
		if !slices.ContainsFunc(v.All, func(i driver.Interface) bool { return i.Index == master && v.IsClientsBridge(i.Name) }) {
			bridges := v.Bridge
			for _, segment := range v.Segments {
				bridges += " or " + segment.Bridge
			}
			problems = append(problems, fmt.Sprintf("trusted port %s is no port of bridge %s", name, bridges))
		}
	}
	for _, b := range s.all {
		for _, problem := range b.problems() {
			if b.host.Segment != "" {
				problem = "segment " + b.host.Segment + ": " + problem
			}
			problems = append(problems, problem)
		}
	}
	return problems
}

func describeSegment(name string) string {
	if name == "" {
		return "the main segment"
	}
	return "segment " + name
}

// describe lists the further segments.
func (s *segments) describe() string {
	var each []string
	for _, b := range s.all[1:] {
		if v := b.host; v.MakesBridge {
			each = append(each, v.Segment+", relayed on "+v.Bridge)
		} else {
			each = append(each, v.Segment+" on "+v.Bridge)
		}
	}
	return strings.Join(each, "; ")
}
