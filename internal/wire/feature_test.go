package wire

import (
	"os"
	"regexp"
	"testing"
)

func TestEachAbilityIsOneFeature(t *testing.T) {
	source, err := os.ReadFile("ability.go")
	if err != nil {
		t.Fatal(err)
	}
	declared := regexp.MustCompile(`(?m)^\s*(?:const )?(\w+)\s+Abilities = `).FindAllSubmatch(source, -1)
	if len(declared) != len(Features) {
		t.Errorf("ability.go declares %d abilities, and Features has %d rows; give each a row in feature.go", len(declared), len(Features))
	}
	var seen Abilities
	for _, f := range Features {
		if f.Name == "" || f.Ability == 0 || seen&f.Ability != 0 {
			t.Errorf("%+v needs a name, and a bit of its own", f)
		}
		seen |= f.Ability
	}
}
