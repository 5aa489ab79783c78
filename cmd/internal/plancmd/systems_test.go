package plancmd

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/cmd/internal/cmdtest"
)

const exampleCatalogue = "../../../configs/systems.example.yaml"

// mast has three near neighbours that cannot see each other, and so must carry three links.
const mast = "source,target,cost,distance\nmast,a,1,400\nmast,b,1,450\nmast,c,1,900\na,far,1,2500\nb,far,1,9000\n"

func TestPlanListsWhatToBuy(t *testing.T) {
	model := filepath.Join(t.TempDir(), "mast.lp")
	out, _, err := showPlan(t, mast, "--systems", exampleCatalogue, "--root", "mast", "--write-lp", model)
	if err != nil {
		t.Fatal(err)
	}
	cmdtest.WantLines(t, out, "Objective degree", "optimal", "SHOPPING LIST", "small dish 2 440", "panel 2 240", "Total 4 680", "c mast small dish 220")
	written, err := os.ReadFile(model)
	if err != nil {
		t.Fatal(err)
	}
	cmdtest.WantLines(t, string(written), `node 0 is "mast"`, "Minimize", "120 v_0_1_3", "Subject To", "Binary", "End")

	out, _, err = showPlan(t, mast, "--systems", exampleCatalogue, "--format", "json")
	if err != nil {
		t.Fatal(err)
	}
	cmdtest.WantLines(t, out, `"shopping_list"`, `"system": "small dish"`, `"links": 2`, `"cost": 440`)
}

func TestPlanExplainsWhatEquipmentCannotDo(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	for _, test := range []struct{ mesh, flags, want string }{
		{mast, "--objective degree", "needs --max-degree D, --systems FILE"},
		{mast, "--objective mab --systems " + exampleCatalogue, "--systems applies to --objective degree"},
		{mast, "--systems missing.yaml", "--systems: open missing.yaml"},
		{mast, "--max-degree 3 --algorithm exact", "apt install coinor-cbc"},
		{mast, "--max-degree 2 --systems " + exampleCatalogue, `node "mast" needs 3 links`},
		{mast + "c,island,1,8001\n", "--systems " + exampleCatalogue, `node "island" needs a link such as that to "c"`},
		{valley, "--systems " + exampleCatalogue, "has no distance"},
	} {
		if _, _, err := showPlan(t, test.mesh, strings.Fields(test.flags)...); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%s: the error is %v, want %q", test.flags, err, test.want)
		}
	}
}
