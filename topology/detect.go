package topology

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/tidwall/gjson"
)

const knownFormats = "NetJSON NetworkGraph, meshviewer.json, olsrd jsoninfo or txtinfo, batadv-vis JSON, or CSV with the columns source, target and cost"

var (
	jsonStart    = regexp.MustCompile(`^(\{|\[\s*([\[\]{"]|$)|//|/\*)`)
	txtinfoTable = regexp.MustCompile(`(?im)^\s*Table: *(Links|Neighbors|Topology|HNA|MID|Routes)\s*$`)
	visLine      = regexp.MustCompile(`^\{\s*"(primary|router|secondary)"\s*:`)
)

// decode chooses a format by the content alone, as pipes have no file name.
func (b *builder) decode(text string) error {
	body := strings.TrimLeft(text, " \t\n")
	if strings.HasPrefix(body, "HTTP/1.") { // olsrd's plugins answer netcat with a header
		_, body, _ = strings.Cut(body, "\n\n")
		body = strings.TrimLeft(body, " \t\n")
	}
	start, head := len(text)-len(body), body[:min(len(body), 4096)]
	switch {
	case body == "":
		return errors.New("it is empty; check the command or download that made it")
	case visLine.MatchString(head):
		return b.decodeVisLines(text, start)
	case jsonStart.MatchString(head):
		doc, err := parseJSON(text, start)
		if err != nil {
			return err
		}
		return b.decodeDocument(doc)
	case txtinfoTable.MatchString(head):
		return b.decodeTxtinfo(text)
	}
	return b.decodeCSV(text)
}

func (b *builder) decodeDocument(v gjson.Result) error {
	doc := newObject(v)
	kind := doc.text("type")
	switch {
	case strings.EqualFold(kind, "NetworkGraph"):
		return b.decodeNetJSON(doc)
	case strings.EqualFold(kind, "NetworkCollection"):
		return b.decodeCollection(doc)
	case doc.has("vis"):
		return b.decodeVis(doc)
	case doc.has("topology"), doc.first("links").has("localIP"):
		return b.decodeJSONInfo(doc)
	case doc.first("data").has("topology", "links", "neighbors", "hna", "mid", "routes"):
		return b.decodeJSONInfo(doc.flatten("data")) // olsrd 0.6.3 wraps each table
	case doc.first("nodes").has("nodeinfo"), doc.has("batadv"):
		return errors.New("this is a map's nodes.json or graph.json, which holds half the mesh; use the meshviewer.json beside it")
	case doc.first("nodes").has("node_id"):
		return b.decodeMeshviewer(doc)
	case doc.has("nodes", "links"):
		return b.decodeNetJSON(doc)
	case kind != "":
		return fmt.Errorf("this JSON has the type %s, which is not a mesh; use %s", quoted(kind), knownFormats)
	}
	return errors.New(`this JSON has no "nodes", "topology" or "vis" at its top; use ` + knownFormats)
}
