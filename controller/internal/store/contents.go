package store

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// contents is a store in memory. Its records share their reports and shares with the controller's, so it costs little.
type contents struct {
	meta   Meta
	nodes  map[wire.NodeID]*Node
	plans  []api.PlanSummary
	events []api.Event
	origin Origin
}

func (c *contents) apply(writes []State, origin Origin) {
	if c.origin = origin; c.nodes == nil {
		c.nodes = map[wire.NodeID]*Node{}
	}
	for _, changes := range writes {
		for _, n := range changes.Nodes {
			c.nodes[n.ID] = &n
		}
		for _, id := range changes.Forgotten {
			delete(c.nodes, id)
		}
		c.meta, c.plans, c.events = changes.Meta, append(c.plans, changes.Plans...), append(c.events, changes.Events...)
		c.plans, c.events = c.plans[max(0, len(c.plans)-MaxPlans):], c.events[max(0, len(c.events)-MaxEvents):]
	}
}

func (c *contents) state() State {
	s := State{Meta: c.meta, Plans: slices.Clip(c.plans), Events: slices.Clip(c.events)}
	for _, n := range slices.SortedFunc(maps.Values(c.nodes), func(a, b *Node) int { return cmp.Compare(a.ID, b.ID) }) {
		s.Nodes = append(s.Nodes, *n)
	}
	return s
}

// export writes a file under a name that none has, whole or not at all, and leaves it open.
func (c *contents) export(path string) (*file, error) {
	draft := path + ".new"
	_ = os.Remove(draft) // a crash may have left one
	defer os.Remove(draft)
	f, err := openFile(draft)
	if err != nil {
		return nil, err
	}
	if err = f.commit([]State{c.state()}, c.origin == Mirrored, false); err == nil {
		err = claim(draft, path)
	}
	if err != nil {
		return nil, errors.Join(err, f.db.Close())
	}
	return f, nil
}

// claim gives a file another name, unless that is taken.
func claim(from, to string) error {
	err := os.Link(from, to)
	if _, taken := os.Lstat(to); err != nil && errors.Is(taken, os.ErrNotExist) {
		err = os.Rename(from, to) // some file systems have no links
	}
	if err != nil {
		return err
	}
	syncFolder(to)
	return nil
}

func syncFolder(of string) {
	if dir, err := os.Open(filepath.Dir(of)); err == nil {
		_, _ = dir.Sync(), dir.Close() // some cannot sync a folder
	}
}

// unusedName numbers a name that is taken.
func unusedName(path string) string {
	for name, n := path, 2; ; name, n = fmt.Sprint(path, "-", n), n+1 {
		if _, err := os.Lstat(name); err != nil {
			return name
		}
	}
}
