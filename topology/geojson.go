package topology

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"

	"github.com/tidwall/gjson"
)

// decodeGeoJSON reads a FeatureCollection (RFC 7946). Points are nodes. Lines
// are links, between the nodes that they name or else those at their ends.
func (b *builder) decodeGeoJSON(doc object) error {
	b.format = "geojson"
	doc.limit("features", maxNodes+maxLinks, "features")
	doc.require("features")
	sites := map[[2]float64]site{}
	doc.each("features", func(o object) error {
		geometry := o.child("geometry")
		if geometry.text("type") != "Point" {
			return nil
		}
		e, point := b.node.load(object{}, o.child("properties")), geometry.get("coordinates")
		id := NodeID(cmp.Or(e.text(isID), o.text("id"), e.text(isLabel), pointName(point)))
		b.addAlias(NodeID(o.text("id")), id)
		b.addAlias(NodeID(e.text(isLabel)), id)
		have, taken := sites[pointKey(point)]
		sites[pointKey(point)] = site{cmp.Or(have.id, id), have.shared || taken && have.id != id}
		return b.addEntry(id, e, b.locatePoint(id, point))
	})
	doc.each("features", func(o object) error {
		geometry := o.child("geometry")
		kind, lines := geometry.text("type"), []gjson.Result{geometry.get("coordinates")}
		if kind == "Point" {
			return nil
		}
		e := b.link.load(object{}, o.child("properties"))
		named := e.get(isSource) != nil && e.get(isTarget) != nil
		switch {
		case kind == "MultiLineString" && !named:
			lines = lines[0].Array()
		case kind != "LineString" && !named:
			b.note(otherFeature, "%s", quoted(cmp.Or(kind, "no geometry")))
			return nil
		}
		for _, line := range lines {
			var ends [2]NodeID
			for side, m := range [2]meaning{isSource, isTarget} {
				var name NodeID
				if named {
					name = b.resolve(e.end(m))
				}
				var err error
				if ends[side], err = b.lineEnd(name, line, side, sites); err != nil {
					return err
				}
			}
			if err := b.addLinkEntry(Link{Source: ends[0], Target: ends[1], ID: LinkID(o.text("id"))}, e); err != nil {
				return err
			}
		}
		return nil
	})
	return *doc.err
}

// site is the first node at a point.
type site struct {
	id     NodeID
	shared bool
}

// pointKey rounds to a tenth of a metre, as tools write points and lines with different precision.
func pointKey(point gjson.Result) (key [2]float64) {
	for i := range key {
		key[i] = float64(int64(point.Get(strconv.Itoa(i)).Float()*1e6 + 180e6 + 0.5))
	}
	return key
}

func pointName(point gjson.Result) string {
	return scalar(point.Get("1")) + "," + scalar(point.Get("0"))
}

func (b *builder) locatePoint(id NodeID, point gjson.Result) *Position {
	return b.locate(id, scalar(point.Get("0")), scalar(point.Get("1")), true)
}

// lineEnd finds the node at the start or the end of a line, and adds one if there is none.
func (b *builder) lineEnd(name NodeID, line gjson.Result, side int, sites map[[2]float64]site) (NodeID, error) {
	if b.has(name) || b.offline[name] {
		return name, nil
	}
	points := line.Array()
	if len(points) < 2 || !points[0].Get("0").Exists() || points[0].Get("0").IsArray() {
		if name == "" {
			return "", errors.New("this line has fewer than two points; add them, or name its source and target")
		}
		return name, nil
	}
	point := points[side*(len(points)-1)]
	found, ok := sites[pointKey(point)]
	switch {
	case ok && found.shared:
		return "", fmt.Errorf("this line ends where %s and another node both stand; give it the properties source and target, with their ids", quoted(found.id))
	case ok:
		return found.id, nil
	}
	id := cmp.Or(name, NodeID(pointName(point)))
	if name == "" {
		sites[pointKey(point)] = site{id: id}
	}
	b.noteNode(looseEnd, id)
	return id, b.addNode(Node{ID: id, Position: b.locatePoint(id, point)})
}
