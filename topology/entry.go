package topology

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/copse-mesh/copse/internal/printable"
)

// entry is what a file says of one node or link, sorted by meaning. Formats
// whose names are free share it, so that a name means the same in them all.
type entry struct {
	*vocabulary
	values []value
	// decimalMark is set for a spreadsheet.
	decimalMark byte
	err         error
}

type value struct {
	*heading
	text, raw string
	offset    int
	// strict makes an unreadable value an error. Otherwise the name may mean
	// something else in this file, and a note says that it was not used.
	strict bool
}

// load fills e from an object and its NetJSON-style properties.
func (e *entry) load(o, props object) *entry {
	e.values, e.err = e.values[:0], nil
	for side, part := range [2]object{o, props} {
		for i := range part.members {
			m := &part.members[i]
			h := e.lookUp(m.name)
			if h.meaning == unknown && h.telling {
				e.passOver(h)
			} else if h.meaning != unknown && h.meaning != ignore {
				text := scalar(m.value)
				if m.value.Type != gjson.String && text == "" {
					text = m.value.Raw
				}
				e.set(value{h, text, m.value.Raw, m.value.Index, h.rank < 0 || h.rank == 0 && side == 1})
			}
		}
	}
	return e
}

func (e *entry) set(v value) {
	if strings.TrimSpace(v.text) == "" {
		return
	}
	have := e.get(v.meaning)
	if have == nil {
		e.values = append(e.values, v)
		return
	}
	if v.rank < have.rank {
		v, *have = *have, v
	}
	if v.telling && v.heading != have.heading && v.text != have.text {
		e.passOver(v.heading)
	}
}

func (e *entry) get(m meaning) *value {
	for i := range e.values {
		if e.values[i].meaning == m {
			return &e.values[i]
		}
	}
	return nil
}

func (e *entry) text(m meaning) string {
	if v := e.get(m); v != nil {
		return v.text
	}
	return ""
}

// drop passes over the values of these meanings.
func (e *entry) drop(meanings ...meaning) {
	for _, m := range meanings {
		if v := e.get(m); v != nil {
			e.passOver(v.heading)
		}
	}
}

func (e *entry) reject(v *value, want string) {
	switch {
	case e.err != nil:
	case !v.strict:
		e.passOver(v.heading)
	case e.decimalMark != 0:
		e.err = fmt.Errorf("the %s is %s; write %s", v.meaning, quoted(v.text), strings.Replace(want, "1.5", "1"+string(rune(e.decimalMark))+"5", 1))
	default:
		e.err = at(v.offset, fmt.Errorf("%s is %s; write %s", quoted(v.name), printable.Short(v.raw, 60), want))
	}
}

func (e *entry) plain(text string) string {
	if text = strings.TrimSpace(text); e.decimalMark != 0 {
		return plainNumber(text, e.decimalMark)
	}
	return text
}

func (e *entry) number(m meaning, parse func(string) (float64, error)) (n float64, found bool) {
	v := e.get(m)
	if v == nil {
		return 0, false
	}
	v.strict = v.strict || m == isCost
	n, err := parse(e.plain(v.text))
	if err != nil {
		e.reject(v, err.Error())
	}
	return n, err == nil
}

func (e *entry) optional(m meaning) *float64 {
	if n, found := e.number(m, parseQuantity); found {
		return new(n)
	}
	return nil
}

func (e *entry) boolean(m meaning, absent bool) bool {
	v := e.get(m)
	if v == nil {
		return absent
	}
	yes, known := truth(strings.TrimSpace(v.text))
	if !known {
		e.reject(v, "true or false")
		return absent
	}
	return yes
}

// rate returns Mbit/s. A unit in the value beats one in its name.
func (e *entry) rate() (mbps float64, found bool) {
	v := e.get(isRate)
	if v == nil {
		return 0, false
	}
	text, scale := v.text, v.scale
	if unit := speedUnit.FindStringSubmatchIndex(text[:min(len(text), longestHeading)]); unit != nil {
		text, scale = text[:unit[0]], megabits(text[unit[2]:unit[3]])
	}
	n, err := parseQuantity(e.plain(text))
	if err != nil {
		v.strict = v.rank < 0
		e.reject(v, "a speed in Mbit/s, such as 1.5")
	}
	return min(n*scale, maxQuantity), err == nil
}

// quality returns the share of packets that arrive, or unreported.
func (e *entry) quality(m meaning) float64 {
	v := e.get(m)
	if v == nil {
		return unreported
	}
	text, percent := strings.CutSuffix(strings.TrimSpace(v.text), "%")
	n, err := parseQuantity(e.plain(text))
	if percent {
		n /= 100
	} else {
		n *= v.scale
	}
	if err != nil || n > 1+1e-9 {
		v.strict = true
		e.reject(v, "a link quality from 0 to 1 or a percentage, or leave it out with --field "+quoted(v.name+"=ignore"))
	}
	return min(n, 1)
}

// works reports false for a node or link that is down, or is not yet built.
func (b *builder) works(e *entry) bool {
	up := true
	for _, m := range [...]meaning{isState, isDown} {
		if v := e.get(m); v != nil {
			yes, known := truth(strings.TrimSpace(v.text))
			if !known {
				b.note(unknownState, "%s under %s", quoted(v.text), quoted(v.name))
			}
			up = up && (!known || yes == (m == isState))
		}
	}
	return up
}

// addEntry lists a node, unless it is offline.
func (b *builder) addEntry(id NodeID, e *entry, position *Position) error {
	if !b.works(e) {
		return b.dropOffline(id)
	}
	n := Node{
		ID:             id,
		Label:          e.text(isLabel),
		Gateway:        e.boolean(isGateway, strings.EqualFold(e.text(isRole), "gateway")),
		UplinkCapacity: orZero(e.optional(isUplink)),
		Demand:         e.optional(isDemand),
		BridgeCost:     e.optional(isBridgeCost),
		NeverBridge:    !e.boolean(isCanBridge, true),
		Position:       position,
	}
	if v := e.get(isClients); v != nil {
		v.strict = b.opts.ClientsAsDemand
		b.countClients(&n, e.optional(isClients))
	}
	if position == nil && e.get(isLatitude) != nil {
		n.Position = b.locateEntry(id, e)
	}
	return cmp.Or(e.err, b.addNode(n))
}

func (b *builder) locateEntry(id NodeID, e *entry) *Position {
	return b.locate(id, e.plain(e.text(isLongitude)), e.plain(e.text(isLatitude)), true)
}

func (b *builder) countClients(n *Node, clients *float64) {
	n.Clients = int(min(orZero(clients), math.MaxInt32))
	if b.opts.ClientsAsDemand && n.Demand == nil {
		n.Demand = clients
	}
}

// referenceRate is the speed in Mbit/s that costs 1, as in OSPF.
const referenceRate = 100

// addLinkEntry records a link. Its cost is the file's own; or else follows from
// its quality, or from its speed.
func (b *builder) addLinkEntry(l Link, e *entry) error {
	if b.budget.Err() != nil {
		return b.budget.Err()
	}
	if b.isOffline(l.Source) || b.isOffline(l.Target) {
		b.noteLink(danglingLink, l.Source, l.Target)
		return nil
	}
	if !b.works(e) {
		b.noteLink(downLink, l.Source, l.Target)
		_, err := b.ends(l)
		return err
	}
	l.Cost, l.Type, l.Channel = 1, e.text(isType), strings.Clone(e.text(isChannel))
	l.ID = LinkID(strings.Clone(cmp.Or(e.text(isID), string(l.ID))))
	if l.Type == "local" || l.Type == "node" { // OLSRv2's point of view, not a medium
		l.Type = ""
	}
	l.Capacity, _ = e.number(isCapacity, parseQuantity)
	l.Distance, _ = e.number(isDistance, parseQuantity)
	rate, hasRate := e.rate()
	if v := e.get(isCapacity); v != nil && !hasRate {
		if unit := v.megabits; unit > 0 {
			rate, hasRate = min(l.Capacity*unit, maxQuantity), l.Capacity > 0
		}
	}
	l.Rate = rate
	cost, hasCost := e.number(isCost, parseCost)
	switch {
	case hasCost:
		e.drop(isQuality, isQualityBack)
		if e.get(isCost).etx && b.graph.Metric == "" {
			b.graph.Metric = MetricETX
		}
		if l.Cost = cost; b.graph.Metric == MetricETX && cost != dead {
			l.Cost = liveETX(cost / b.etxScale)
		}
	case e.get(isQuality) != nil || e.get(isQualityBack) != nil:
		b.graph.Metric = cmp.Or(b.graph.Metric, MetricETX)
		there, back := e.quality(isQuality), e.quality(isQualityBack)
		if e.err != nil {
			return e.err
		}
		return b.addMeasured(l, there, back)
	case hasRate && b.graph.Metric != MetricETX:
		b.note(rateCost, "%s of %v Mbit/s", quoted(cmp.Or(e.get(isRate), e.get(isCapacity)).name), rate)
		if l.Cost, l.Capacity = dead, cmp.Or(l.Capacity, rate); rate > 0 {
			l.Cost = min(math.Ceil(1e6*referenceRate/rate)/1e6, maxQuantity)
		}
		hasRate = false
	default:
		b.noteLink(missingCost, l.Source, l.Target)
	}
	if hasRate && !b.ownOutput {
		b.noteLink(rateAside, l.Source, l.Target)
	}
	return cmp.Or(e.err, b.addLink(report{Link: l}))
}

// end returns the id of a node or of a link's end, which must be there.
func (e *entry) end(m meaning) NodeID {
	v := e.get(m)
	switch {
	case v == nil:
		e.err = cmp.Or(e.err, errors.New(`this entry has no "`+string(m)+`"; add it, or remove the entry`))
		return ""
	case v.raw == v.text && strings.ContainsAny(v.raw[:1], "{[tf"): // JSON, but no string or number
		v.strict = true
		e.reject(v, "a node's id")
	}
	return NodeID(v.text)
}
