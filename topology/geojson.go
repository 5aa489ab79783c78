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
	doc.require("features")
	sites, shared := map[[2]float64]site{}, map[NodeID]bool{}
	doc.each("features", func(o object) error {
		geometry := o.child("geometry")
		if geometry.text("type") != "Point" {
			return nil
		}
		e, point := b.node.load(object{}, o.child("properties")), geometry.get("coordinates")
		ownID, label, key := cmp.Or(e.text(isID), o.text("id")), e.text(isLabel), pointKey(point)
		id, err := b.addSite(ownID, label, pointName(point), e, b.locatePoint(NodeID(cmp.Or(ownID, label, pointName(point))), point))
		for _, alias := range [2]NodeID{NodeID(o.text("id")), NodeID(label)} {
			if first := b.resolve(alias); first != alias && first != id && !b.has(alias) {
				shared[alias] = true
			}
			b.addAlias(alias, id)
		}
		have, taken := sites[key]
		sites[key] = site{cmp.Or(have.id, id), have.shared || taken && have.id != id}
		return err
	})
	doc.each("features", func(o object) error {
		geometry := o.child("geometry")
		kind, coordinates := geometry.text("type"), geometry.get("coordinates")
		if kind == "Point" {
			return nil
		}
		e, id := b.link.load(object{}, o.child("properties")), LinkID(o.text("id"))
		named := e.get(isSource) != nil && e.get(isTarget) != nil
		addLine := func(line gjson.Result) (err error) {
			var ends [2]NodeID
			for side, m := range [2]meaning{isSource, isTarget} {
				var name NodeID
				if named {
					name = e.end(m)
				}
				if shared[name] || b.sites.isShared(name) {
					ends[side], err = namesakeAt(name, endPoint(line, side), sites)
				} else {
					ends[side], err = b.lineEnd(b.resolve(name), line, side, sites)
				}
				if err != nil {
					return err
				}
			}
			return b.addLinkEntry(Link{Source: ends[0], Target: ends[1], ID: id}, e)
		}
		switch {
		case kind == "LineString" || named:
			return addLine(coordinates)
		case kind != "MultiLineString":
			b.note(otherFeature, "%s", quoted(cmp.Or(kind, "no geometry")))
			return nil
		}
		var err error
		inherited := int64(len(id) + len(o.get("properties").Raw))
		coordinates.ForEach(func(_, line gjson.Result) bool {
			err = cmp.Or(b.budget.Expand(inherited), addLine(line))
			return err == nil
		})
		return err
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

// endPoint returns the first or the last point of a line that has two or more.
func endPoint(line gjson.Result, side int) gjson.Result {
	var ends [2]gjson.Result
	count := 0
	line.ForEach(func(_, point gjson.Result) bool {
		ends[min(count, 1)] = point
		count++
		return side == 1 || count < 2
	})
	if x := ends[0].Get("0"); count < 2 || !x.Exists() || x.IsArray() {
		return gjson.Result{}
	}
	return ends[side]
}

// namesakeAt tells by a line's end which of several sites of one name it means.
func namesakeAt(name NodeID, point gjson.Result, sites map[[2]float64]site) (NodeID, error) {
	if found, ok := sites[pointKey(point)]; ok && point.Exists() && !found.shared {
		return found.id, nil
	}
	return "", fmt.Errorf("several sites are called %s, and this line's end does not show which it means; give them different ids", quoted(name))
}

// lineEnd finds the node at the start or the end of a line, and adds one if there is none.
func (b *builder) lineEnd(name NodeID, line gjson.Result, side int, sites map[[2]float64]site) (NodeID, error) {
	if b.has(name) || b.offline[name] {
		return name, nil
	}
	point := endPoint(line, side)
	if !point.Exists() {
		if name == "" {
			return "", errors.New("this line has fewer than two points; add them, or name its source and target")
		}
		return name, nil
	}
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
