package topology

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"maps"

	"github.com/copse-mesh/copse/internal/printable"
)

// Properties are the members of a NetJSON "properties" object. Values must
// suit [json.Marshal].
type Properties map[string]any

// WriteOptions adds properties, such as a plan's, to those that describe the
// graph itself, which win where names clash. Any field may be nil.
type WriteOptions struct {
	Graph Properties
	Node  func(Node) Properties
	Link  func(Link) Properties
}

// WriteNetJSON writes g as a NetJSON NetworkGraph, a node or link to a line.
func (g *Graph) WriteNetJSON(w io.Writer, opts WriteOptions) error {
	out := bufio.NewWriter(w)
	head, err := json.Marshal(struct {
		Type       string     `json:"type"`
		Protocol   string     `json:"protocol"`
		Version    string     `json:"version"`
		Metric     string     `json:"metric"`
		Label      string     `json:"label,omitempty"`
		Properties Properties `json:"properties,omitempty"`
	}{"NetworkGraph", "copse", "1", g.Metric, g.Label, opts.Graph})
	if err != nil {
		return fmt.Errorf("write NetJSON: %w", err)
	}
	fmt.Fprintf(out, "%s", printable.JSON(head[:len(head)-1])) // left open for the lists
	err = writeList(out, "nodes", g.Nodes, func(n Node) any {
		return struct {
			ID         NodeID     `json:"id"`
			Label      string     `json:"label,omitempty"`
			Properties Properties `json:"properties,omitempty"`
		}{n.ID, n.Label, n.addProperties(extraProperties(opts.Node, n))}
	})
	if err != nil {
		return err
	}
	err = writeList(out, "links", g.Links, func(l Link) any {
		return struct {
			Source     NodeID     `json:"source"`
			Target     NodeID     `json:"target"`
			Cost       float64    `json:"cost"`
			Properties Properties `json:"properties,omitempty"`
		}{l.Source, l.Target, l.Cost, l.addProperties(extraProperties(opts.Link, l))}
	})
	if err != nil {
		return err
	}
	fmt.Fprintln(out, "}")
	return out.Flush()
}

// writeList leaves write errors in out, whose Flush reports them.
func writeList[T any](out *bufio.Writer, name string, items []T, entry func(T) any) error {
	fmt.Fprintf(out, ",\n%q:[", name)
	separator := ""
	for i, item := range items {
		line, err := json.Marshal(entry(item))
		if err != nil {
			return fmt.Errorf("write NetJSON: entry %d of %s: %w", i+1, name, err)
		}
		fmt.Fprintf(out, "%s\n%s", separator, printable.JSON(line))
		separator = ","
	}
	fmt.Fprint(out, "\n]")
	return nil
}

func extraProperties[T any](of func(T) Properties, item T) Properties {
	p := Properties{}
	if of != nil {
		maps.Copy(p, of(item))
	}
	return p
}

func put[T comparable](p Properties, name string, value T) {
	var zero T
	if value != zero {
		p[name] = value
	}
}

func (n Node) addProperties(p Properties) Properties {
	put(p, "gateway", n.Gateway)
	put(p, "uplink_capacity", n.UplinkCapacity)
	put(p, "demand", n.Demand)
	put(p, "clients", n.Clients)
	put(p, "bridge_cost", n.BridgeCost)
	if n.NeverBridge {
		p["can_bridge"] = false
	}
	if at := n.Position; at != nil && at.Geographic {
		p["location"] = Properties{"lat": at.Y, "lng": at.X}
	} else if at != nil {
		p["x"], p["y"] = at.X, at.Y
	}
	return p
}

func (l Link) addProperties(p Properties) Properties {
	put(p, "id", l.ID)
	put(p, "type", l.Type)
	put(p, "channel", l.Channel)
	put(p, "rate", l.Rate)
	put(p, "capacity", l.Capacity)
	put(p, "distance", l.Distance)
	if len(l.Systems) > 0 {
		systems := make([]Properties, len(l.Systems))
		for i, s := range l.Systems {
			systems[i] = Properties{"name": s.Name, "cost": s.Cost, "max_degree": s.MaxDegree}
		}
		p["systems"] = systems
	}
	return p
}
