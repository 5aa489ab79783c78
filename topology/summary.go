package topology

import (
	"fmt"
	"strings"
)

// Summary tells how a file became a graph.
type Summary struct {
	// Format is "netjson", "meshviewer", "olsr-jsoninfo", "olsr-txtinfo", "batadv-vis", "csv",
	// "networkx", "hopglass", "geojson", "graphml", "gml" or "dot".
	Format string
	// Notes has an entry for each rule that merged, dropped or assumed something.
	Notes []Note
}

// Note counts the uses of one rule.
type Note struct {
	// Rule is the rule's lasting name, as listed in docs/reference/formats.md.
	Rule  string
	Count int
	// Text is a line for people, with the count and an example. It is safe to print.
	Text string
}

type rule int

const (
	guessedEncoding rule = iota
	guessedDecimal
	guessedColumn
	unusedField
	siteRow
	otherFeature
	looseEnd
	skippedRow
	otherGraph
	repeatedNode
	sameName
	similarName
	mergedAlias
	offlineNode
	attachedNetwork
	vpnServer
	reverseLink
	parallelLink
	oneSidedLink
	downLink
	unknownState
	deadLink
	selfLink
	danglingLink
	unwantedLink
	scaledCost
	doubtfulMetric
	rateCost
	rateAside
	missingCost
	routeGateway
	namedGateway
	nextHopGateway
	unlistedServer
	vpnGateway
	badPosition
	ruleCount
)

// rules holds each rule's name and sentence, in which "(s)" marks a plural.
var rules = [ruleCount]struct{ name, text string }{
	guessedEncoding: {"guessed-encoding", "read %d file that is not UTF-8 as Windows-1252; name its encoding if names look wrong"},
	guessedDecimal:  {"guessed-decimal", "read the numbers of %d sheet as decimals, though they could be thousands"},
	skippedRow:      {"skipped-row", "skipped %d row(s) of titles, comments or totals"},
	otherGraph:      {"other-graph", "skipped %d later graph(s) of the file"},
	repeatedNode:    {"repeated-node", "merged %d repeated node(s)"},
	sameName:        {"same-name", "numbered %d site(s) with the name of another at a different place"},
	similarName:     {"similar-name", "kept %d node(s) whose name differs from another only in case, spacing or form"},
	mergedAlias:     {"alias", "replaced an alias by its router at %d link end(s)"},
	offlineNode:     {"offline-node", "dropped %d offline node(s)"},
	attachedNetwork: {"attached-network", "dropped %d attached network(s) listed as nodes"},
	vpnServer:       {"vpn-server", "dropped %d VPN server(s) left without links"},
	reverseLink:     {"reverse-link", "merged the two directions of %d link(s), keeping the worse cost"},
	parallelLink:    {"parallel-link", "merged %d parallel link(s) that no id, type or channel tells apart, keeping the cheapest"},
	deadLink:        {"dead-link", "dropped %d link(s) with zero quality or infinite cost"},
	selfLink:        {"self-link", "dropped %d link(s) from a node to itself"},
	danglingLink:    {"dangling-link", "dropped %d link(s) to offline or unlisted nodes"},
	unwantedLink:    {"link-type", "dropped %d link(s) of other types"},
	missingCost:     {"missing-cost", "gave cost 1 to %d link(s) with no cost"},
	routeGateway:    {"default-route", "found %d gateway(s) by a default route"},
	vpnGateway:      {"vpn-gateway", "found %d gateway(s) by a dropped VPN link"},
	guessedColumn:   {"guessed-column", "guessed the meaning of %d column(s)"},
	unusedField:     {"unused-field", "did not use %d column(s) or field(s)"},
	siteRow:         {"site-list", "read %d row(s) as sites with positions, and no links"},
	otherFeature:    {"other-feature", "skipped %d feature(s) other than points and lines"},
	looseEnd:        {"loose-end", "made %d node(s) where a line ends at no point"},
	oneSidedLink:    {"one-sided-link", "kept %d link(s) to a server that reports no quality, by the other end's"},
	downLink:        {"down-link", "dropped %d link(s) marked as down or planned"},
	unknownState:    {"unknown-state", "kept %d node(s) or link(s) in a state that is not understood"},
	scaledCost:      {"scaled-etx", "divided the costs of %d file by 1024 to get ETX"},
	rateCost:        {"rate-as-cost", "took the speed of %d link(s) as the capacity, and 100 Mbit/s over it as the cost"},
	rateAside:       {"rate-not-cost", "kept the speed of %d link(s), but did not make a cost of it"},
	namedGateway:    {"named-gateway", "found %d gateway(s) that other nodes name as theirs"},
	nextHopGateway:  {"next-hop-gateway", "found %d gateway(s) whose next hop is a server outside the map"},
	unlistedServer:  {"unlisted-server", "did not make gateways of %d node(s) whose next hop is outside the map, as it marks others"},
	doubtfulMetric:  {"doubtful-metric", "took lower costs as better in %d file, though the name of its metric suggests the opposite"},
	badPosition:     {"bad-position", "ignored %d unusable position(s)"},
}

// tally counts the uses of each rule, and keeps the first as an example.
type tally [ruleCount]struct {
	count   int
	example string
	listed  bool // the example has every use
}

func (t *tally) note(r rule, format string, args ...any) {
	if t[r].count++; t[r].count == 1 {
		t[r].example = fmt.Sprintf(format, args...)
	}
}

// list is note for a rule whose every use is shown, within reason.
func (t *tally) list(r rule, item string) {
	const shown = 20
	t[r].listed = true
	switch t[r].count++; {
	case t[r].count == 1:
		t[r].example = item
	case t[r].count <= shown:
		t[r].example += ", " + item
	case t[r].count == shown+1:
		t[r].example += " and more"
	}
}

func (t *tally) noteNode(r rule, id NodeID) {
	if t[r].count++; t[r].count == 1 {
		t[r].example = quoted(id)
	}
}

func (t *tally) noteLink(r rule, source, target NodeID) {
	if t[r].count++; t[r].count == 1 {
		t[r].example = quoted(source) + " to " + quoted(target)
	}
}

func (b *builder) summary() Summary {
	s := Summary{Format: b.format}
	for r, uses := range b.tally {
		if uses.count == 0 {
			continue
		}
		plural, first := "s", "first: "
		if uses.count == 1 {
			plural, first = "", ""
		} else if uses.listed {
			first = ""
		}
		text := fmt.Sprintf(strings.ReplaceAll(rules[r].text, "(s)", plural)+" (%s%s)", uses.count, first, uses.example)
		s.Notes = append(s.Notes, Note{Rule: rules[r].name, Count: uses.count, Text: text})
	}
	return s
}
