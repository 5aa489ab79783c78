package plancmd

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/cmd/internal/cmdtest"
	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/browsertest"
)

func TestHTMLIsThePageInOneFile(t *testing.T) {
	t.Parallel()
	const name = `</script><!--<img src=x onerror=a()>"'&lt;`
	quoted, _ := json.Marshal(name)
	dir := t.TempDir()
	write := func(file, text string) string {
		if err := os.WriteFile(filepath.Join(dir, file), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return filepath.Join(dir, file)
	}
	mesh := write("mesh.json", fmt.Sprintf(`{"type": "NetworkGraph", "metric": "etx", "label": %[1]s,
		"nodes": [{"id": "__proto__"}, {"id": "old mill", "label": %[1]s}, {"id": "farm"}, {"id": "barn"}],
		"links": [{"source": "__proto__", "target": "old mill", "cost": 1}, {"source": "old mill", "target": "farm", "cost": 4},
			{"source": "farm", "target": "barn", "cost": 1}]}`, quoted))
	command := Command
	pageOf := func(file string, args ...string) string {
		var out strings.Builder
		sub := command()
		cmd := cmdtest.Root(sub)
		cmd.SetOut(&out)
		cmd.SetErr(new(strings.Builder))
		cmd.SetArgs(append([]string{sub.Name(), mesh, "--format", "html", "--time", "20ms"}, args...))
		if err := cmd.ExecuteContext(t.Context()); err != nil || strings.Contains(out.String(), "<img src=x") {
			t.Fatalf("%v: the error is %v, or a name is raw", args, err)
		}
		return "file://" + write(file, out.String())
	}

	b := browsertest.Open(t, pageOf("forest.html", "--gateway", "__proto__")+"#node=barn")
	b.Await(`all("#nodes .node").length == 4 && all("#nodes .gateway").length == 1 && all("#links .poor").length == 1 && inSight("#trees")`)
	b.Await(fmt.Sprintf(`text("#state") == %s && document.title.startsWith(%[1]s) && text("#nodes title").includes(%[1]s)`, quoted))
	b.Await(`text("#path h2") == "Path to the Internet3 hops, cost 6" && all("#orders, #history:not([hidden])").length == 0`)
	b.Do(chromedp.Click("#node h2 a"))
	b.Await(`text("#comparison td").startsWith("Busiest gateway's load|4|4") && text("#weak-spots td:last-child").startsWith("3")`)
	b.Do(chromedp.Click("#ranking a"))
	b.Await(fmt.Sprintf(`text("#link h2 bdi") == %s + "|farm" && all("img").length == 1`, quoted))
	b.Await(`performance.getEntriesByType("resource").length == 0 && getComputedStyle(document.body).display == "grid"`)

	b.Do(chromedp.Navigate(pageOf("tree.html", "--objective", "mab", "--without", "barn") + "#node=barn"))
	b.Await(`text("#facts") == "Taken out" && all("#nodes .root").length == 1 && all("#links .used").length == 2 && !inSight("#trees")`)
	b.Do(chromedp.Navigate(pageOf("dark.html", "--gateway", "farm", "--without", "farm")))
	b.Await(`all("#nodes .detached").length == 3 && text("#problems").includes("3 nodes") && !inSight("#advice")`)

	command = func() *cobra.Command {
		return Advise(func(*cobra.Command) func(func(float64)) (*compute.Advice, error) { return nil })
	}
	b.Do(chromedp.Navigate(pageOf("advice.html", "--gateway", "__proto__")))
	b.Await(`inSight("#advice h2") && all("#advised .site").length == 3 && all("#advice h2 button, #advice img").length == 0`)
	b.Do(chromedp.Click(`#advice [value="links"]`), chromedp.Click("#advice li a"))
	b.Await(fmt.Sprintf(`text("#link h2 bdi") == %s + "|farm"`, quoted))
	b.Do(chromedp.Navigate(pageOf("first.html")))
	b.Await(`all("#advised .site").length == 4 && text("#advice li p").startsWith("connects 4 routers")`)
}
