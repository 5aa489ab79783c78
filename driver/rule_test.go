package driver

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"
)

func TestRulesThatTheKernelCannotTellApartAreEachKept(t *testing.T) {
	var alike []Rule
	for _, rule := range []Rule{{}, {To: prefix("10.0.0.0/8")}, {From: prefix("10.64.0.0/16")}, {In: "mesh0"}, {In: "mesh0", To: prefix("10.0.0.0/8")}, {HostMark: MarkTest{0x80000, 0xff0000}}} {
		for _, rule.SkipTo = range []int{200, 32766} {
			rule.Priority = 99
			alike = append(alike, rule)
		}
	}
	inKernel(t, func(d *Driver, _ netlink.Link) {
		random := rand.New(rand.NewPCG(1, 2))
		for range 40 {
			random.Shuffle(len(alike), func(a, b int) { alike[a], alike[b] = alike[b], alike[a] })
			want := alike[:random.IntN(len(alike))]
			must(t, d.ApplyRules(want))
			got, err := d.rules()
			must(t, err)
			if len(got) != len(want) || slices.ContainsFunc(want, func(w Rule) bool {
				return !slices.ContainsFunc(got, func(g installedRule) bool { return g.Rule == w })
			}) {
				t.Fatalf("the kernel has %d rules; want just these %d: %#v", len(got), len(want), want)
			}
		}
	})
}
