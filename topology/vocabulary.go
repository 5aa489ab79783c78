package topology

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/copse-mesh/copse/topology/internal/formats"
)

// meaning is what a column, an attribute or a JSON member says.
type meaning string

const (
	unknown meaning = ""
	ignore  meaning = "ignore"

	isSource      meaning = "source"
	isTarget      meaning = "target"
	isCost        meaning = "cost"
	isETX         meaning = "etx"
	isQuality     meaning = "quality"
	isQualityBack meaning = "reverse_quality"
	isRate        meaning = "rate"
	isCapacity    meaning = "capacity"
	isDistance    meaning = "distance"
	isType        meaning = "type"
	isChannel     meaning = "channel"
	isState       meaning = "state"
	isDown        meaning = "down"

	isID         meaning = "id"
	isLabel      meaning = "label"
	isGateway    meaning = "gateway"
	isRole       meaning = "role"
	isUplink     meaning = "uplink_capacity"
	isDemand     meaning = "demand"
	isClients    meaning = "clients"
	isBridgeCost meaning = "bridge_cost"
	isCanBridge  meaning = "can_bridge"
	isLatitude   meaning = "latitude"
	isLongitude  meaning = "longitude"
)

const (
	stateWords = "status state linkstatus linkstate active isactive up isup online isonline enabled"
	downWords  = "down isdown offline disabled dead planned"
)

// linkWords and nodeWords list the names of each meaning, folded, the most specific first.
var (
	linkWords = map[meaning]string{
		isSource:      "source sourceid sourcenode src from nodea node1 fromnode fromid fromsite origin von",
		isTarget:      "target targetid targetnode destination dest dst to nodeb node2 tonode toid tosite nach",
		isCost:        "cost linkcost etx weight metric kosten coût costo coste custo koszt gewicht",
		isETX:         "",
		isQuality:     "sourcetq tq lq linkquality quality",
		isQualityBack: "targettq nlq neighborlinkquality neighbourlinkquality",
		isRate:        "linkspeedraw rate mbps mbits mbit gbps gbits kbps kbits speed linkspeed bandwidth bandwidthmbit throughput bitrate",
		isCapacity:    "capacity",
		isDistance:    "distance length",
		isType:        "linktype type medium",
		isChannel:     "channel frequency",
		isID:          "linkid edgeid id key",
		isState:       stateWords,
		isDown:        downWords,
	}
	nodeWords = map[meaning]string{
		isID:         "id nodeid",
		isLabel:      "label name hostname title site sitename node nodename router",
		isGateway:    "gateway isgateway gw isgw uplink hasuplink internet",
		isRole:       "role type class",
		isUplink:     "uplinkcapacity",
		isDemand:     "demand",
		isClients:    "clients",
		isBridgeCost: "bridgecost",
		isCanBridge:  "canbridge",
		isLatitude:   "latitude lat",
		isLongitude:  "longitude lng lon long",
		isState:      stateWords,
		isDown:       downWords,
	}

	// telling matches the names that seem to bear on links, quality, state or gateways.
	telling = regexp.MustCompile(`gateway|uplink|internet|nexthop|neighbo|peer|parent|stat(us|e)|activ|online|offline|enabl|disabl|reachab|` +
		`broken|dead|planned|qual|etx|cost|weight|metric|loss|signal|rssi|snr|dbm|speed|rate$|bandw|bps|mbit|capac|throughput|airtime|` +
		`latency|rtt|delay|vpn|tunnel|^(is)?(gw|wan|up|down)$|[lt]q$|^(value|links|edges)$`)
	// moreIsBetter matches the names of figures that are no cost.
	moreIsBetter = regexp.MustCompile(`qual|signal|rssi|snr|dbm|speed|rate|band|capac|through|durchsatz|débit|veloc|geschw|uptime|avail|reliab|strength|score|ccq|freq|hz|year|date`)
	coordinate   = regexp.MustCompile(`^([xy]|lat|latitude|lon|lng|long|longitude|easting|northing)$`)
	speedUnit    = regexp.MustCompile(`(?i)([kmg])(?:bps|bit|b/s)`)
)

// fold reduces a name to its letters and digits, without a unit in brackets.
func fold(name string) string {
	if i := strings.IndexAny(name, "(["); i > 0 {
		name = name[:i]
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}

// heading is a name as the file writes it, and what it is taken to mean.
type heading struct {
	name    string
	meaning meaning
	// rank chooses between two names of one meaning: the lower wins.
	rank int
	// scale turns a rate into Mbit/s, or a quality into a share.
	scale float64
	// megabits is the unit of speed in the name, or zero.
	megabits     float64
	etx, telling bool
	unused       bool
}

// vocabulary gives meanings to the names that a file uses for its nodes, or for its links.
type vocabulary struct {
	words map[meaning]string
	// ranks has the meaning and rank of each word.
	ranks  map[string]heading
	budget *formats.Budget
	chosen *choices
	met    map[string]*heading
	unused []string
}

// choices are the meanings that the user gave.
type choices struct {
	meanings map[string]string
	matched  map[string]bool
}

func (c *choices) check() error {
	for _, name := range slices.Sorted(maps.Keys(c.meanings)) {
		m := meaning(c.meanings[name])
		_, ofLink := linkWords[m]
		if _, ofNode := nodeWords[m]; !ofLink && !ofNode && m != ignore {
			return fmt.Errorf("the field %s cannot mean %s; choose source, target, cost, etx, quality, rate, capacity, distance, "+
				"type, state, id, label, gateway, demand, latitude, longitude or ignore", quoted(name), quoted(m))
		}
	}
	return nil
}

// checkMatched refuses a choice that changed nothing, which is a slip.
func (c *choices) checkMatched() error {
	for _, name := range slices.Sorted(maps.Keys(c.meanings)) {
		if !c.matched[name] {
			return fmt.Errorf("it has no column or field %s that could mean %s", quoted(name), c.meanings[name])
		}
	}
	return nil
}

func newVocabulary(words map[meaning]string, chosen *choices, budget *formats.Budget) *vocabulary {
	v := &vocabulary{words: words, ranks: map[string]heading{}, budget: budget, chosen: chosen, met: map[string]*heading{}}
	for m, list := range words {
		for rank, word := range strings.Fields(list) {
			v.ranks[word] = heading{meaning: m, rank: rank}
		}
	}
	return v
}

// longestHeading is how much of a name is searched for its meaning.
const longestHeading = 64

// pastLimit is the heading of every new name once the budget has refused one.
var pastLimit = heading{meaning: ignore}

func (v *vocabulary) lookUp(name string) *heading {
	h := v.met[name]
	if h == nil {
		if v.budget.CheckFields(len(v.met)) != nil {
			return &pastLimit
		}
		h = v.define(strings.Clone(name))
		v.met[h.name] = h
	}
	return h
}

func (v *vocabulary) define(name string) *heading {
	start := name[:min(len(name), longestHeading)]
	folded := fold(start)
	h := &heading{name: name, scale: 1, telling: telling.MatchString(folded), etx: strings.Contains(strings.ToLower(start), "etx")}
	h.meaning, h.rank = v.ranks[folded].meaning, v.ranks[folded].rank
	unit := speedUnit.FindStringSubmatch(start)
	if unit != nil {
		h.megabits = megabits(unit[1])
	}
	if _, ofLinks := v.words[isRate]; ofLinks && unit != nil && h.meaning == unknown {
		h.meaning, h.rank = isRate, 99
	}
	for chosen, m := range v.chosen.meanings {
		if _, fits := v.words[meaning(m)]; (fits || meaning(m) == ignore) && strings.EqualFold(strings.TrimSpace(chosen), name) {
			h.meaning, h.rank, v.chosen.matched[chosen] = meaning(m), -1, true
		}
	}
	switch {
	case h.meaning == isETX:
		h.meaning, h.etx = isCost, true
	case h.meaning == isRate && unit != nil:
		h.scale = h.megabits
	case folded == "linkspeedraw": // the Topology Zoo's, in bit/s
		h.scale = 1e-6
	case (h.meaning == isQuality || h.meaning == isQualityBack) && strings.Contains(name, "%"):
		h.scale = 0.01
	}
	return h
}

func megabits(prefix string) float64 {
	return map[string]float64{"k": 1e-3, "m": 1, "g": 1e3}[strings.ToLower(prefix)]
}

// passOver records, for a note, that a value under h was not used.
func (v *vocabulary) passOver(h *heading) {
	if !h.unused && h.meaning != ignore {
		h.unused, v.unused = true, append(v.unused, h.name)
	}
}

// expect declares names that a format's decoder reads itself, or that say nothing new.
func (v *vocabulary) expect(names ...string) {
	for _, name := range names {
		v.met[name] = &heading{name: name, meaning: ignore}
	}
}

// mention passes over the telling members of an object that were not expected.
func (v *vocabulary) mention(o object) {
	for i := range o.members {
		if h := v.lookUp(o.members[i].name); h.telling {
			v.passOver(h)
		}
	}
}

// truth reads the words for yes and no, and for a thing that works or does not.
func truth(word string) (value, known bool) {
	switch strings.ToLower(word) {
	case "true", "yes", "y", "x", "1", "1.0", "ja", "oui", "on", "up", "ok", "active", "online", "enabled", "working", "operational",
		"connected", "installed", "live", "aktiv":
		return true, true
	case "false", "no", "n", "0", "0.0", "nein", "non", "off", "down", "dead", "inactive", "offline", "disabled", "planned", "proposed",
		"potential", "projected", "building", "reserved", "broken", "failed", "disconnected", "removed", "retired", "abandoned",
		"decommissioned", "cancelled", "dropped", "inaktiv", "geplant":
		return false, true
	}
	return false, false
}
