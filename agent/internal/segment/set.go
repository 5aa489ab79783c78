package segment

import (
	"context"
	"fmt"

	"github.com/copse-mesh/copse/agent/internal/clients"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/sockets"
	"github.com/copse-mesh/copse/internal/wire"
)

// Set is the agent's presence on every segment that it carries. It belongs to the agent's loop.
type Set struct {
	Arrivals chan Arrival
	Findings chan Findings

	open    func(name string) (member, error)
	members map[string]member
}

// Arrival is another agent's frame, and the name of the segment whose port or bridge it came by.
type Arrival struct {
	Segment string
	sockets.FrameArrival
}

// Findings are a change in what the watch over one segment's hosts has found.
type Findings struct {
	Segment string
	clients.Findings
}

type member struct {
	*Segment
	stop context.CancelFunc
}

// OpenSet opens the main segment, as [Open] does.
func OpenSet(ctx context.Context, self wire.Peer, keys *wire.Keyring, unblocked func()) (*Set, error) {
	s := &Set{Arrivals: make(chan Arrival), Findings: make(chan Findings)}
	s.open = func(name string) (member, error) {
		ctx, stop := context.WithCancel(ctx)
		segment, err := Open(ctx, self, keys, unblocked)
		if err != nil {
			stop()
			return member{}, err
		}
		go s.gather(ctx, name, segment)
		return member{segment, stop}, nil
	}
	main, err := s.open("")
	if err != nil {
		return nil, err
	}
	s.members = map[string]member{"": main}
	return s, nil
}

func (s *Set) gather(ctx context.Context, name string, segment *Segment) {
	for ctx.Err() == nil {
		select {
		case in := <-segment.Arrivals:
			select {
			case s.Arrivals <- Arrival{name, in}:
			case <-ctx.Done():
			}
		case found := <-segment.Findings:
			select {
			case s.Findings <- Findings{name, found}:
			case <-ctx.Done():
			}
		case <-ctx.Done():
		}
	}
}

// Follow keeps just these views' segments open, and returns any problems.
func (s *Set) Follow(views []*host.View) (problems []string) {
	old := s.members
	s.members = map[string]member{}
	for _, v := range views {
		m, known := old[v.Segment]
		if delete(old, v.Segment); !known {
			var err error
			if m, err = s.open(v.Segment); err != nil {
				problems = append(problems, fmt.Sprintf("cannot watch segment %s: %v", v.Segment, err))
				continue
			}
		}
		s.members[v.Segment], problems = m, append(problems, m.Follow(v)...)
	}
	for _, m := range old {
		m.stop()
		m.Close()
	}
	return problems
}

// Named is nil if that segment is not open.
func (s *Set) Named(name string) *Segment { return s.members[name].Segment }

// Close closes every socket.
func (s *Set) Close() { s.Follow(nil) }
