package agentflags

import (
	"reflect"
	"regexp"
	"testing"
)

func TestEveryFlagIsClassed(t *testing.T) {
	namesAPath := regexp.MustCompile("`(FILE|DIR|PROGRAM|PATH)`")
	for i, f := range Table {
		switch {
		case f.Reach < OnRouter || f.Reach > AnyRouter:
			t.Errorf("--%s has no Reach", f.Name)
		case (f.Reach == OnRouter) != (f.Why != ""):
			t.Errorf("--%s must say Why just if it is OnRouter", f.Name)
		case f.Reach != OnRouter && namesAPath.MatchString(f.Help):
			t.Errorf("--%s names a file or a program, and can be set from afar", f.Name)
		case Find(f.Name) != &Table[i]:
			t.Errorf("--%s has two rows", f.Name)
		}
	}
}

func TestEveryFieldHasOneFlag(t *testing.T) {
	flagOf := map[string]string{"Logger": "none"}
	for _, f := range Table {
		var o Options
		for _, text := range []string{"true", "warn", "1", "a=1", "b=2", "192.0.2.1", "10.0.0.0/8"} {
			if tried := o; f.Set(&tried, text) == nil {
				o = tried
			}
		}
		for field, value := range reflect.ValueOf(o.Config).Fields() {
			if value.IsZero() {
				continue
			}
			if other, taken := flagOf[field.Name]; taken {
				t.Errorf("--%s and --%s both set %s", f.Name, other, field.Name)
			}
			flagOf[field.Name] = f.Name
		}
		if f.value(&o).clear(); !reflect.ValueOf(o).IsZero() {
			t.Errorf("clearing --%s leaves %+v", f.Name, o)
		}
	}
	for field := range reflect.TypeFor[Config]().Fields() {
		if flagOf[field.Name] == "" {
			t.Errorf("no flag sets %s", field.Name)
		}
	}
}
