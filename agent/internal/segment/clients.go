package segment

import (
	"maps"

	"github.com/copse-mesh/copse/internal/wire"
)

// List calls answer, on another goroutine, with the router's matching clients on all its segments.
func (s *Set) List(q wire.ClientQuery, answer func(wire.ClientList)) {
	var members map[string]member
	if s != nil {
		members = maps.Clone(s.members)
	}
	go func() {
		list := wire.ClientList{Serial: q.Serial}
		for name, m := range members {
			for _, c := range m.lookout.clients(q) {
				c.Segment = name
				list.Clients = append(list.Clients, c)
			}
		}
		answer(list)
	}()
}
