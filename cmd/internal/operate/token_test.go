package operate

import (
	"os"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/wire"
)

func TestTokenSaveCatchesUpAnOldFile(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.start()
	first, err := os.ReadFile(s.path("token"))
	s.must(err)
	s.copse("node", "approve", "00000000000000aa")
	if out := s.copse("token", "rotate", "--dry-run"); !strings.Contains(out, "on its return") || !strings.Contains(s.copse("token", "status"), "began with") {
		t.Errorf("a dry run changed the key, or printed:\n%s", out)
	}
	s.copse("token", "rotate", "--add-range", "10.200.0.0/16")
	rotated, err := os.ReadFile(s.path("token"))
	s.must(err)

	s.must(os.WriteFile(s.path("token"), first, 0o600))
	s.copse("token", "save")
	saved, err := wire.ReadToken(s.path("token"))
	s.must(err)
	if saved.Encode()+"\n" != string(rotated) || saved.Edition.Number != 1 || len(saved.Ranges) != 2 {
		t.Errorf("the saved token has key %d and ranges %v, and is not the controller's", saved.Edition.Number, saved.Ranges)
	}
}

func TestTokenSaveDoesNotJudgeTheObjective(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.start()
	s.must(os.WriteFile(s.path(settingsName), []byte("backbone: {objective: of-another-build}\nhttp: "+s.front), 0o600))
	s.copse("token", "save")
}
