package plancmd

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/cmd/internal/cmdtest"
	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
)

const ridge = "source,target,etx\nhall,mill,1\nmill,farm,2.5\nfarm,barn,1\nfarm,well,1\nwell,hall,8\n"

func showAdvice(t *testing.T, args ...string) (string, error) {
	var out strings.Builder
	cmd := cmdtest.Root(Advise(func(cmd *cobra.Command) func(func(float64)) (*compute.Advice, error) {
		cmd.Flags().String("http", "", "")
		return func(func(float64)) (*compute.Advice, error) {
			return &compute.Advice{Rate: 2, Gateways: []compute.SiteAdvice{{Node: "7", Rate: 3, Gain: 0.5}}, Names: map[topology.NodeID]string{"7": "to\x1bwer"}}, nil
		}
	}))
	cmd.SetIn(strings.NewReader(ridge))
	cmd.SetOut(&out)
	cmd.SetErr(new(strings.Builder))
	cmd.SetArgs(append([]string{"advise"}, args...))
	err := cmd.ExecuteContext(t.Context())
	return out.String(), err
}

func TestAdviceIsShown(t *testing.T) {
	for args, lines := range map[string][]string{
		"- --gateway hall": {
			"the fair rate is", "Sites for a gateway:\nROUTER RATE GAIN\nfarm ", "worth mending", "mill farm other 8 20", "pair of radios",
			"well hall heard faintly", "4 routers would outlast the link from hall to mill\n",
		},
		"-": {"No router with any demand has a gateway", "CONNECTS\nfarm ", " - 5\n"},
		"- --gateway hall --without mill --objective throughput": {"hall"},
		"--http there": {"is 2 Mbit/s", `to\x1bwer (7) 3 +50.0%`, "none would raise the rate"},
	} {
		out, err := showAdvice(t, strings.Fields(args)...)
		if err != nil {
			t.Fatalf("%s: %v", args, err)
		}
		cmdtest.WantLines(t, out, lines...)
	}
	out, err := showAdvice(t, "-", "--gateway", "hall", "--drain", "farm", "--format", "json", "--iterations", "50")
	var advice compute.Advice
	if err != nil || json.Unmarshal([]byte(out), &advice) != nil || len(advice.Gateways) != 3 {
		t.Errorf("got %s, %v", out, err)
	}
}

func TestAdviseRefusesFlagsThatItWouldIgnore(t *testing.T) {
	for args, want := range map[string]string{
		"- --objective mab": "--objective mab does not apply",
		"- --max-hops 3":    "--max-hops 3 does not apply",
		"- --format svg":    "use one of table, json, html",
		"--format html":     "needs a FILE",
		"- --http there":    "--http is for the live mesh",
		"--gateway hall":    "--gateway needs a FILE",
		"- --drain nobody":  `no node "nobody"`,
		"- --time -1s":      "negative",
	} {
		if _, err := showAdvice(t, strings.Fields(args)...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}
