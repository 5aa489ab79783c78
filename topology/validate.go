package topology

import (
	"errors"
	"fmt"
	"math"
)

// Validate reports the first reason why g is not a graph with usable numbers:
// an empty or repeated id, a link that has another's ends and [Link.Identity],
// loops or has an unknown end, or a quantity that is negative or not finite.
// A graph may be empty, and need not be connected.
func (g *Graph) Validate() error {
	index := make(map[NodeID]int32, len(g.Nodes))
	for i, n := range g.Nodes {
		if n.ID == "" {
			return fmt.Errorf("node %d has no id", i+1)
		}
		if _, repeated := index[n.ID]; repeated {
			return fmt.Errorf("node %q appears twice", n.ID)
		}
		index[n.ID] = int32(i)
		if err := n.validate(); err != nil {
			return fmt.Errorf("node %q: %w", n.ID, err)
		}
	}
	seen := make(map[linkIdentity]struct{}, len(g.Links))
	for _, l := range g.Links {
		a, hasSource := index[l.Source]
		b, hasTarget := index[l.Target]
		key := identify(a, b, l)
		_, repeated := seen[key]
		seen[key] = struct{}{}
		err := l.validate()
		switch {
		case !hasSource:
			err = fmt.Errorf("there is no node %q", l.Source)
		case !hasTarget:
			err = fmt.Errorf("there is no node %q", l.Target)
		case a == b:
			err = errors.New("it joins a node to itself")
		case repeated:
			err = errors.New("it appears twice; give parallel links different ids")
		}
		if err != nil {
			return fmt.Errorf("link from %q to %q: %w", l.Source, l.Target, err)
		}
	}
	return nil
}

// linkIdentity is unique within a graph.
type linkIdentity struct {
	low, high int32
	id        LinkID
}

func identify(a, b int32, l Link) linkIdentity {
	return linkIdentity{min(a, b), max(a, b), l.Identity()}
}

func (n Node) validate() error {
	err := checkQuantity("uplink capacity", n.UplinkCapacity)
	if n.Demand != nil {
		err = errors.Join(err, checkQuantity("demand", *n.Demand))
	}
	if n.BridgeCost != nil {
		err = errors.Join(err, checkQuantity("bridge cost", *n.BridgeCost))
	}
	if p := n.Position; p != nil && !(finite(p.X) && finite(p.Y)) {
		err = errors.Join(err, fmt.Errorf("position (%v, %v) is not finite", p.X, p.Y))
	}
	return err
}

func (l Link) validate() error {
	err := errors.Join(checkQuantity("cost", l.Cost), checkQuantity("capacity", l.Capacity), checkQuantity("distance", l.Distance),
		checkQuantity("rate", l.Rate))
	for _, s := range l.Systems {
		if s.MaxDegree < 0 {
			return fmt.Errorf("system %q: max degree %d is negative", s.Name, s.MaxDegree)
		}
		if err := checkQuantity("cost", s.Cost); err != nil {
			return fmt.Errorf("system %q: %w", s.Name, err)
		}
	}
	return err
}

func checkQuantity(name string, v float64) error {
	if v < 0 || !finite(v) {
		return fmt.Errorf("%s is %v; use a finite number, zero or more", name, v)
	}
	return nil
}

func finite(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }
