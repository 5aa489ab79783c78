package equipment

import (
	"fmt"
	"strings"

	"go.yaml.in/yaml/v3"
)

const (
	mostBytes   = 256 << 10
	mostSystems = 256
	// mostValues counts an alias as all that it stands for.
	mostValues = 20_000
	// mostKeys is that of one mapping, as the library compares every pair of them.
	mostKeys = 32
)

// checkSize measures the documents before their aliases are expanded. It leaves faulty syntax to the decoder.
func checkSize(content string) error {
	var open []*yaml.Node
	for decoder, document := yaml.NewDecoder(strings.NewReader(content)), new(yaml.Node); decoder.Decode(document) == nil; document = new(yaml.Node) {
		open = append(open, document)
	}
	for i := 0; i < len(open); i++ {
		n := open[i]
		if open = append(open, n.Content...); n.Alias != nil {
			open = append(open, n.Alias)
		}
		if len(open) > mostValues {
			return fmt.Errorf("line %d: with its aliases written out, it has more than the limit of %d values", n.Line, mostValues)
		}
		if n.Kind == yaml.MappingNode && len(n.Content) > 2*mostKeys {
			return fmt.Errorf("line %d: more than the limit of %d keys; %s", n.Line, mostKeys, layout)
		}
	}
	return nil
}
