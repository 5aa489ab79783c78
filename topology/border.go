package topology

import (
	"cmp"
	"fmt"
)

// border tells links that leave an exported zone from those whose ends are misnamed.
type border struct {
	// touched means that some link has an end in the list of nodes.
	touched bool
	// unlisted is about the first end that is not in the list, and misspelt about the first that nearly is.
	unlisted, misspelt error
	spellings          map[string]NodeID
}

// fault is asked once all links are read.
func (b *border) fault() error {
	if b.touched {
		return b.misspelt
	}
	return cmp.Or(b.misspelt, b.unlisted)
}

// leavesMap reports, and notes, a link to a node that the file does not list.
func (b *builder) leavesMap(l Link, offset int) (leaves bool) {
	for _, name := range [2]NodeID{l.Source, l.Target} {
		if id := b.resolve(name); b.has(id) || b.offline[name] || b.offline[id] {
			b.border.touched = true
		} else {
			leaves = true
			b.doubtEnd(name, offset)
		}
	}
	if leaves {
		b.noteLink(danglingLink, l.Source, l.Target)
	}
	return leaves
}

func (b *builder) doubtEnd(name NodeID, offset int) {
	d := &b.border
	if d.unlisted == nil {
		d.unlisted = at(offset, fmt.Errorf("no link ends at a listed node: this one ends at %s; add the nodes, or correct the ids", quoted(name)))
		d.spellings = make(map[string]NodeID, len(b.graph.Nodes))
		for _, n := range b.graph.Nodes {
			d.spellings[spelling(n.ID)] = n.ID
		}
	}
	if d.misspelt != nil || b.budget.CheckName(string(name)) != nil {
		return
	}
	if meant, ok := d.spellings[spelling(name)]; ok {
		d.misspelt = at(offset, fmt.Errorf("this link ends at %s, but the node is listed as %s; spell them alike", quoted(name), quoted(meant)))
	}
}
