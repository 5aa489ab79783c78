package agentcmd

import (
	"flag"
	"fmt"
	"reflect"
)

// single is a flag that takes one value. The last stands, as a router whose agent refused to start might be out of reach.
type single struct {
	flag.Value
	name    string
	given   *string
	options *options
}

func (s *single) Set(value string) error {
	if s.given != nil && *s.given != value {
		s.options.drop(s.name, *s.given, value)
	}
	s.given = &value
	return s.Value.Set(value)
}

func (s *single) IsBoolFlag() bool {
	value, ok := s.Value.(interface{ IsBoolFlag() bool })
	return ok && value.IsBoolFlag()
}

// noteRepeats makes each flag that takes one value say when it drops one. Those that take several are functions.
func (o *options) noteRepeats(flags *flag.FlagSet) {
	flags.VisitAll(func(f *flag.Flag) {
		if reflect.TypeOf(f.Value).Kind() != reflect.Func {
			f.Value = &single{Value: f.Value, name: f.Name, options: o}
		}
	})
}

func (o *options) drop(flag, dropped, kept string) {
	o.dropped = append(o.dropped, fmt.Sprintf("--%s takes one value, so %q is dropped for %q", flag, dropped, kept))
}
