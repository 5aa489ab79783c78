//go:build linux

package routemode

import (
	"fmt"
	"regexp"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/labtest"
)

func TestAgentsTellTheirPlaceAndLinksAndLearnNames(t *testing.T) {
	m := build(t, "gate-mill-farm", "gate")
	farm := m.Node("farm")
	farm.Flags = append(farm.Flags, "--location", "-33.9,18.4")
	m.Start()
	m.AwaitStatus(func(s *api.Status) error {
		n, _ := s.Node("farm")
		if l := n.Links[0]; n.Uptime == 0 || n.Position == nil || *n.Position != (api.Position{Latitude: -33.9, Longitude: 18.4}) || l.Loss == nil || l.RoundTrip == 0 {
			return fmt.Errorf("farm is %+v", n)
		}
		return nil
	})
	named := regexp.MustCompile(`(?s)parent \w+ \(mill\), gateway \w+ \(gate\).*NEIGHBOUR.*\(mill\)`)
	m.Await(func() error {
		if printed, err := farm.Output(m.Context(), labtest.Copse.Path(t), "agent", "status"); err != nil || !named.MatchString(printed) {
			return fmt.Errorf("farm's agent says %q, with the error %w", printed, err)
		}
		return nil
	})
}
