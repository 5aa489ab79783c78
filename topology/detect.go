package topology

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/copse-mesh/copse/topology/internal/formats"
)

const knownFormats = "NetJSON, meshviewer.json, graph.json, networkx JSON, GeoJSON, GraphML, GML, DOT, " +
	"olsrd's jsoninfo or txtinfo, batadv-vis, or CSV with the columns source, target and cost"

var (
	jsonStart    = regexp.MustCompile(`^(\{|\[\s*([\[\]{"]|$)|//|/\*)`)
	txtinfoTable = regexp.MustCompile(`(?im)^\s*Table: *(Links|Neighbors|Topology|HNA|MID|Routes)\s*$`)
	visLine      = regexp.MustCompile(`^\{\s*"(primary|router|secondary)"\s*:`)
	dotStart     = regexp.MustCompile(`(?i)^(\s|(//|#).*\n|/\*(?s:.*?)\*/)*(strict\s+)?(di)?graph(\s+[\pL\pN_.]+|\s*"[^"]*")?\s*\{`)
	gmlStart     = regexp.MustCompile(`(?i)^(\s|#.*\n|\w+\s+("[^"]*"|[\d.]+))*graph\s*\[`)
	pajekStart   = regexp.MustCompile(`(?im)^\*vertices\s+\d`)
)

// otherXML names the formats that are not read, by their first element.
var otherXML = map[string]string{
	"cnml": "guifi.net's CNML", "gexf": "Gephi's GEXF", "kml": "KML", "osm": "OpenStreetMap XML", "gpx": "GPX", "svg": "an SVG drawing",
	"featurecollection": "Geography Markup Language", "workbook": "a workbook in XML",
}

func notRead(format string) error {
	return fmt.Errorf("this is %s, which Copse does not read; use %s", format, knownFormats)
}

// bodyStart skips blank lines, and the header with which olsrd's plugins answer netcat.
func bodyStart(text string) int {
	body := strings.TrimLeft(text, " \t\n")
	if strings.HasPrefix(body, "HTTP/1.") {
		_, body, _ = strings.Cut(body, "\n\n")
		body = strings.TrimLeft(body, " \t\n")
	}
	return len(text) - len(body)
}

// decode chooses a format by the content alone, as pipes have no file name.
func (b *builder) decode(text string) error {
	start := bodyStart(text)
	body := text[start:]
	head := body[:min(len(body), 4096)]
	switch {
	case body == "":
		return errors.New("it is empty; check the command or download that made it")
	case visLine.MatchString(head):
		if err := cmp.Or(b.checkJSON(text, start), b.budget.Count(strings.Count(body, "\n"))); err != nil {
			return err
		}
		return b.decodeVisLines(text, start)
	case dotStart.MatchString(head):
		return b.decodeDOT(blankBefore(text, start))
	case jsonStart.MatchString(head):
		if err := b.checkJSON(text, start); err != nil {
			return err
		}
		doc, err := parseJSON(text, start)
		if err != nil {
			return err
		}
		return b.decodeDocument(doc)
	case gmlStart.MatchString(head):
		return b.decodeGML(blankBefore(text, start))
	case head[0] == '<' && strings.HasSuffix(strings.TrimSpace(body), ">"), strings.HasPrefix(head, "<?xml"), strings.HasPrefix(head, "<graphml"):
		return b.decodeXML(blankBefore(text, start))
	case txtinfoTable.MatchString(head):
		return b.decodeTxtinfo(text)
	case pajekStart.MatchString(head):
		return notRead("a Pajek network")
	}
	return b.decodeCSV(text)
}

// blankBefore wipes out a header, and leaves every place after it as it was.
func blankBefore(text string, start int) string {
	if start == 0 {
		return text
	}
	blank := []byte(text[:start])
	for i, c := range blank {
		if c != '\n' {
			blank[i] = ' '
		}
	}
	return string(blank) + text[start:]
}

var errWebPage = errors.New("this is HTML or XML, perhaps a server's error page; use " + knownFormats)

func (b *builder) decodeXML(text string) error {
	switch root := formats.XMLRoot(text); {
	case root == "graphml":
		return b.decodeGraphML(text)
	case otherXML[root] != "":
		return notRead(otherXML[root])
	case root != "" && root != "html" && strings.Contains(text, "<?xml"):
		return notRead("XML that starts with the element " + quoted(root))
	}
	return errWebPage
}

func (b *builder) decodeDocument(v gjson.Result) error {
	doc := newObject(v)
	kind := doc.text("type")
	switch {
	case strings.EqualFold(kind, "NetworkGraph"):
		return b.decodeNetJSON(doc)
	case strings.EqualFold(kind, "NetworkCollection"):
		return b.decodeCollection(doc)
	case strings.EqualFold(kind, "FeatureCollection"), kind == "" && doc.has("features"):
		return b.decodeGeoJSON(doc)
	case doc.has("vis"):
		return b.decodeVis(doc)
	case doc.has("topology"), doc.first("links").has("localIP"):
		return b.decodeJSONInfo(doc)
	case doc.first("data").has("topology", "links", "neighbors", "hna", "mid", "routes"):
		return b.decodeJSONInfo(doc.flatten("data", b.budget.CheckFields)) // olsrd 0.6.3 wraps each table
	case isNodesJSON(doc), doc.has("batadv"):
		return b.decodeHopglass(doc)
	case doc.first("nodes").has("node_id") && !doc.has("edges"):
		return b.decodeMeshviewer(doc)
	case doc.has("adjacency"):
		return errors.New("this is networkx's adjacency JSON; write the graph with node_link_data")
	case doc.has("elements"):
		return notRead("Cytoscape's JSON")
	case doc.has("nodes") && !doc.has("links", "edges") && doc.first("nodes").has("status", "position") && doc.has("updated_at"):
		return errors.New("this is a map's nodelist.json, which has no links; use the meshviewer.json beside it")
	case doc.has("nodes", "links", "edges"):
		return b.decodeNetJSON(doc)
	case doc.has("parents"):
		return errors.New("this is a plan, and not a mesh; give it to --previous")
	case kind != "":
		return fmt.Errorf("this JSON has the type %s, which is not a mesh; use %s", quoted(kind), knownFormats)
	}
	return errors.New(`this JSON has no "nodes", "topology" or "vis" at its top; use ` + knownFormats)
}
