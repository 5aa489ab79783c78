package configs

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/viper"
	"go.yaml.in/yaml/v3"

	"github.com/copse-mesh/copse/internal/textfile"
)

const maxFileSize = 4 << 20

// readFile gives v the file's settings, and returns its list of nodes. It walks
// the YAML itself, so that errors have lines and a name such as 007 stays as written.
func readFile(file string, v *viper.Viper) ([]Node, error) {
	top, err := parseFile(file)
	if err != nil || top == nil {
		return nil, err
	}
	scratch := Default()
	r := fileReader{keys: scratch.keys(), values: map[string]any{}}
	if err := r.section("", top); err != nil {
		return nil, err
	}
	return r.nodes, v.MergeConfigMap(r.values)
}

func parseFile(file string) (*yaml.Node, error) {
	f, err := os.Open(file)
	if errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("%w; `copse init` writes one", os.ErrNotExist)
	} else if err != nil {
		return nil, err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err != nil {
		return nil, err
	}
	if len(raw) > maxFileSize {
		return nil, fmt.Errorf("is over the limit of %d MiB", maxFileSize>>20)
	}
	text, err := textfile.Decode(raw, "")
	if err != nil {
		return nil, err
	}
	// Text pasted from a web page is indented with no-break spaces.
	content := strings.ReplaceAll(text.Content, "\u00a0", " ")
	decoder := yaml.NewDecoder(strings.NewReader(content))
	var document, second yaml.Node
	if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
		return nil, nil
	} else if err != nil {
		if strings.Contains(content, "\n\t") {
			return nil, fmt.Errorf("%w; indent with spaces, not tabs", err)
		}
		return nil, err
	}
	if err := decoder.Decode(&second); !errors.Is(err, io.EOF) && (err != nil || !isNull(second.Content[0])) {
		return nil, errors.New("holds more than one YAML document; remove the --- between them")
	}
	return document.Content[0], nil
}

type fileReader struct {
	keys   []key
	values map[string]any // as viper takes them
	nodes  []Node
}

func (r *fileReader) section(prefix string, section *yaml.Node) error {
	return eachPair(section, func(name string, value *yaml.Node) error {
		name = prefix + name
		switch name {
		case "backbone", "forest":
			return r.section(name+".", value)
		case "nodes":
			return r.nodeList(value)
		case "etcd":
			value = joined(value)
		}
		if _, twice := r.values[name]; twice {
			return fmt.Errorf("line %d: %s is set twice", value.Line, name)
		}
		if err := set(r.keys, name, value); err != nil || isNull(value) {
			return err
		}
		r.values[name] = value.Value
		return nil
	})
}

// joined turns a list of plain values into one, with commas between them.
func joined(list *yaml.Node) *yaml.Node {
	var items []string
	for _, item := range list.Content {
		if item.Kind == yaml.ScalarNode {
			items = append(items, item.Value)
		}
	}
	if list.Kind != yaml.SequenceNode || len(items) < len(list.Content) {
		return list
	}
	return &yaml.Node{Kind: yaml.ScalarNode, Value: strings.Join(items, ","), Line: list.Line}
}

func (r *fileReader) nodeList(list *yaml.Node) error {
	if list.Kind != yaml.SequenceNode && !isNull(list) {
		return fmt.Errorf("line %d: nodes must be a list, each entry starting with \"- name: \"", list.Line)
	}
	for _, entry := range list.Content {
		var n Node
		keys := []key{
			{name: "name", value: (*word)(&n.Name)},
			{name: "never_bridge", value: optionalSwitch{&n.NeverBridge}},
			{name: "bridge_cost", value: optionalNumber{&n.BridgeCost}},
			{name: "uplink_capacity", value: optionalNumber{&n.UplinkCapacity}},
			{name: "demand", value: optionalNumber{&n.Demand}},
			{name: "location", value: optionalLocation{&n.Position}},
		}
		if err := eachPair(entry, func(name string, value *yaml.Node) error { return set(keys, name, value) }); err != nil {
			return err
		}
		r.nodes = append(r.nodes, n)
	}
	return nil
}

func eachPair(mapping *yaml.Node, visit func(name string, value *yaml.Node) error) error {
	if mapping.Kind != yaml.MappingNode && !isNull(mapping) {
		return fmt.Errorf("line %d: expected lines such as \"key: value\", with a space after the colon", mapping.Line)
	}
	var faults []error
	seen := map[string]bool{}
	for pair := range slices.Chunk(mapping.Content, 2) {
		name, value := strings.ToLower(pair[0].Value), pair[1]
		if value.Alias != nil {
			value = value.Alias
		}
		if seen[name] {
			return fmt.Errorf("line %d: %q is set twice", pair[0].Line, name)
		}
		seen[name] = true
		if err := visit(name, value); err != nil && len(faults) < 10 {
			faults = append(faults, err)
		}
	}
	return errors.Join(faults...)
}

func set(keys []key, name string, value *yaml.Node) error {
	var known []string
	for _, k := range keys {
		known = append(known, k.name)
		switch {
		case k.name != name:
			continue
		case isNull(value):
			return nil
		case value.Kind != yaml.ScalarNode:
			return fmt.Errorf("line %d: %s takes a single value; quote it if it starts with a bracket", value.Line, name)
		}
		if err := k.value.Set(strings.TrimSpace(value.Value)); err != nil {
			return fmt.Errorf("line %d: %s: %w", value.Line, name, err)
		}
		return nil
	}
	return fmt.Errorf("line %d: unknown key %q%s", value.Line, name, suggestion(name, known))
}

func isNull(n *yaml.Node) bool { return n.Tag == "!!null" }

type optionalNumber struct{ to **float64 }

func (o optionalNumber) Set(text string) error {
	*o.to = new(float64)
	return (*number)(*o.to).Set(text)
}

type optionalSwitch struct{ to **bool }

func (o optionalSwitch) Set(text string) error {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		*o.to = new(true)
	case "false", "no", "off":
		*o.to = new(false)
	default:
		return fmt.Errorf("%q is not true or false", text)
	}
	return nil
}
