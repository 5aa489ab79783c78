// Package equipment turns a catalogue of radios and the lengths of a mesh's links
// into the systems that each link could have.
package equipment

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/copse-mesh/copse/internal/textfile"
	"github.com/copse-mesh/copse/topology"
)

// Catalogue lists the radios on offer.
type Catalogue struct {
	Systems []System `yaml:"systems"`
}

// System is the equipment for both ends of one link.
type System struct {
	Name string   `yaml:"name"`
	Cost *float64 `yaml:"cost"`
	// Range[d-1] is how far it reaches while the link's busier end has degree d.
	Range Ranges `yaml:"range"`
}

// Ranges has a distance for each degree from 1 up.
type Ranges []float64

// UnmarshalYAML reads a blank as zero. The library would drop it, and so shift the degrees that follow.
func (r *Ranges) UnmarshalYAML(list *yaml.Node) error {
	var entries []*float64
	err := list.Decode(&entries)
	for _, entry := range entries {
		*r = append(*r, *cmp.Or(entry, new(0.0)))
	}
	return err
}

// ReadFile reads and checks a catalogue in YAML or JSON.
func ReadFile(path string) (Catalogue, error) {
	f, err := os.Open(path)
	if err != nil {
		return Catalogue{}, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, mostBytes+1))
	if err != nil {
		return Catalogue{}, err
	}
	c, err := parse(data)
	if err != nil {
		return Catalogue{}, fmt.Errorf("%s: %w", path, err)
	}
	return c, nil
}

const layout = `a catalogue is a list "systems", each with a name, a number "cost" and a list of numbers "range"`

// surrogatePair is how JSON escapes a character such as an emoji. YAML has no such escape.
var surrogatePair = regexp.MustCompile(`\\\\|(?i:\\ud[89ab]..\\ud[c-f]..)`)

func decode(data []byte) (c Catalogue, err error) {
	if len(data) > mostBytes {
		return c, fmt.Errorf("it is larger than the limit of %d KiB; %s", mostBytes>>10, layout)
	}
	text, err := textfile.Decode(data, "")
	if err != nil {
		return c, err
	}
	if text.GuessedLine > 0 {
		return c, fmt.Errorf("line %d is not Unicode; save the file as UTF-8", text.GuessedLine)
	}
	content := text.Content
	if json.Valid([]byte(content)) {
		content = surrogatePair.ReplaceAllStringFunc(content, func(escape string) (char string) {
			if escape == `\\` || json.Unmarshal([]byte(`"`+escape+`"`), &char) != nil {
				return escape
			}
			return char
		})
	}
	if err := checkSize(content); err != nil {
		return c, err
	}
	decoder := yaml.NewDecoder(strings.NewReader(content))
	decoder.KnownFields(true)
	err = decoder.Decode(&c)
	var second Catalogue
	switch mismatch, mistyped := errors.AsType[*yaml.TypeError](err); {
	case mistyped:
		// The rest of the message names Go types.
		what, _, _ := strings.Cut(mismatch.Errors[0], " in type ")
		what, _, _ = strings.Cut(what, " into ")
		return c, fmt.Errorf("%s; %s", strings.Replace(what, "cannot unmarshal !!str", "unexpected text", 1), layout)
	case errors.Is(err, io.EOF):
	case err != nil:
		return c, fmt.Errorf("%w; it must be YAML or JSON and nothing else, with plain spaces and no tabs", err)
	default:
		if err := decoder.Decode(&second); second.Systems != nil || err != nil && !errors.Is(err, io.EOF) {
			return c, errors.New(`there is more after the first document; put all the radios in one list "systems"`)
		}
	}
	return c, nil
}

func parse(data []byte) (Catalogue, error) {
	c, err := decode(data)
	if err != nil {
		return c, err
	}
	if len(c.Systems) == 0 {
		return c, errors.New("it lists no systems; " + layout)
	}
	if len(c.Systems) > mostSystems {
		return c, fmt.Errorf("it lists more than the limit of %d systems", mostSystems)
	}
	for i, s := range c.Systems {
		switch {
		case s.Name == "":
			return c, fmt.Errorf("system number %d has no name", i+1)
		case slices.ContainsFunc(c.Systems[:i], func(earlier System) bool { return earlier.Name == s.Name }):
			return c, fmt.Errorf("system %q appears twice", s.Name)
		}
		if err := s.check(); err != nil {
			return c, fmt.Errorf("system %q: %w", s.Name, err)
		}
	}
	return c, nil
}

func (s System) check() error {
	const dearest = 1e15
	switch {
	case s.Cost == nil:
		return errors.New("it has no cost")
	case !(*s.Cost >= 0 && *s.Cost <= dearest):
		return fmt.Errorf("its cost is %v; use 0 to %g", *s.Cost, dearest)
	case len(s.Range) == 0:
		return errors.New("it has no range; list one for each degree from 1 up")
	}
	for i, reach := range s.Range {
		if !(reach > 0) {
			return fmt.Errorf("its range at degree %d is %v; end the list at the last degree that works", i+1, reach)
		}
		if i > 0 && reach > s.Range[i-1] {
			return fmt.Errorf("its range rises from %v to %v at degree %d, but interference can only shorten it", s.Range[i-1], reach, i+1)
		}
	}
	return nil
}

// sharedAcross is across, with one list for all the distances between two ranges. Millions of pairs of sites may ask.
func (c Catalogue) sharedAcross() func(distance float64) []topology.System {
	var ranges []float64
	for _, s := range c.Systems {
		ranges = append(ranges, s.Range...)
	}
	slices.Sort(ranges)
	lists := map[int][]topology.System{}
	return func(distance float64) []topology.System {
		band, _ := slices.BinarySearch(ranges, distance)
		if _, known := lists[band]; !known {
			lists[band] = slices.Clip(c.across(distance))
		}
		return lists[band]
	}
}

// across lists the systems that reach over a distance, each with the highest degree at which it does.
func (c Catalogue) across(distance float64) (systems []topology.System) {
	for _, s := range c.Systems {
		degree := 0
		for degree < len(s.Range) && s.Range[degree] >= distance {
			degree++
		}
		if degree > 0 {
			systems = append(systems, topology.System{Name: s.Name, Cost: *s.Cost, MaxDegree: degree})
		}
	}
	return systems
}
