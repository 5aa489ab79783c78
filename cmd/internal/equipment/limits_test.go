package equipment

import (
	"strings"
	"testing"
)

func TestSwellingCatalogueIsRefused(t *testing.T) {
	for _, c := range []struct{ input, want string }{
		{strings.Repeat("#", mostBytes+1), "limit of 256 KiB"},
		{"systems: [&a {name: a, cost: 1, range: [" + strings.Repeat("1,", 500) + "]}" + strings.Repeat(",*a", 100) + "]", "limit of 20000 values"},
		{"systems: &a [*a]", "limit of 20000 values"},
		{"systems: []\n---\n{" + strings.Repeat("a,", 5000) + "}", "limit of 32 keys"},
		{"systems: [" + strings.Repeat("{},", 300) + "]", "limit of 256 systems"},
		{strings.Repeat("[", 20_000), "max depth"},
	} {
		if _, err := parse([]byte(c.input)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.40q: got %v, want %s", c.input, err, c.want)
		}
	}
}
