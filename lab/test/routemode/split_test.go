//go:build linux

package routemode

import (
	"fmt"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
)

func TestSplitIsOneProblemThatNamesItsLink(t *testing.T) {
	m := build(t, "gate-mill-farm-well", "gate", "well")
	m.Controller.Flags = []string{"--hold-down", "1s"}
	m.Start()
	m.Must(m.Link("mill", "farm").Cut())
	m.AwaitStatus(func(s *api.Status) error {
		const want = "farm and well are out of reach: the link between farm and mill is down"
		if got := s.Problems; len(got) != 1 || !strings.HasPrefix(got[0].Text, want) {
			return fmt.Errorf("the problems are %q", got)
		}
		return gatewayIs("well", api.GatewayUnreachable)(s)
	})
}
