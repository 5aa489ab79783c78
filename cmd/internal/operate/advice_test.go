package operate

import (
	"slices"
	"testing"

	"github.com/spf13/cobra"
)

func TestTheLiveMeshIsAdvised(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.start(village...)
	s.awaitStatus("mode, settled")
	cmd := &cobra.Command{}
	cmd.SetContext(t.Context())
	ask := LiveAdvice(cmd)
	s.must(cmd.Flags().Set("config", s.path("copse.yaml")))
	advice, err := ask(func(float64) {})
	s.must(err)
	var sites []string
	for _, site := range advice.Gateways {
		if sites = append(sites, advice.Names[site.Node]); site.Gain <= 0 {
			t.Errorf("a third line gains nothing: %+v", site)
		}
	}
	if slices.Sort(sites); !slices.Equal(sites, []string{"barn", "farm", "mill", "well"}) {
		t.Errorf("the sites are %v", sites)
	}
}
