package formats

import (
	"fmt"
	"unicode"
)

// Limits is topology.Limits with every field set.
type Limits struct{ Bytes, Nodes, Links, Depth, Name int }

// The other limits follow from the size of a file, as no real one is so dense.
const (
	bytesPerValue, tokensPerFile = 8, 16
	// A short file may grow to freeExpansion, and a longer one by a factor.
	freeExpansion, expansionFactor, mostFiles = 16 << 20, 128, 4
)

// Budget is what a file may still use. A reader asks before it spends time or memory.
type Budget struct {
	Limits
	values              int
	expanded, expansion int64
	err                 error
}

// NewBudget starts the reading of a file, which Admit must be told of.
func NewBudget(limits Limits) *Budget { return &Budget{Limits: limits, expansion: freeExpansion} }

// Admit lets a file of that size expand in proportion.
func (b *Budget) Admit(size int) {
	b.expansion = min(b.expansion+expansionFactor*int64(size), max(mostFiles*int64(b.Bytes), freeExpansion))
}

// Err is the first limit that was passed. Every check returns it from then on, so a caller may ask later.
func (b *Budget) Err() error { return b.err }

func (b *Budget) check(used, limit int64, format string) error {
	if used > limit && b.err == nil {
		b.err = fmt.Errorf(format, limit)
	}
	return b.err
}

// CheckNodes refuses a count of nodes.
func (b *Budget) CheckNodes(count int) error {
	return b.check(int64(count), int64(b.Nodes), "more than the limit of %d nodes; split the mesh")
}

// CheckLinks refuses a count of listed links.
func (b *Budget) CheckLinks(count int) error { return b.checkLinks(int64(count)) }

func (b *Budget) checkLinks(count int64) error {
	return b.check(count, int64(b.Links), "more than the limit of %d links; split the mesh")
}

// CheckAliases refuses a count of nodes' other names.
func (b *Budget) CheckAliases(count int) error {
	return b.check(int64(count), int64(b.Links), "more than the limit of %d aliases; split the mesh")
}

// CheckFields refuses a count of one entry's fields, or of the names that a file's fields have.
// A list of nodes may be written as one entry, with a field for each.
func (b *Budget) CheckFields(count int) error {
	return b.check(int64(count), int64(max(b.Nodes, MostColumns)), "more than the limit of %d fields; remove those that are unused")
}

// MostColumns limits the width of a table.
const MostColumns = 1024

// CheckDepth refuses a level of nesting.
func (b *Budget) CheckDepth(depth int) error {
	return b.check(int64(depth), int64(b.Depth), "it is nested more than %d deep, which is the limit")
}

// CheckName refuses an id, type or channel, which a plan may repeat for every node. An escape in JSON counts in full.
func (b *Budget) CheckName(name string) error {
	size := len(name)
	for _, r := range name[:min(size, b.Name)] {
		if !unicode.IsPrint(r) || r == '<' || r == '>' || r == '&' {
			size += len(`\u0000`) - 1
		}
	}
	return b.check(int64(size), int64(b.Name), "an id, type or channel is longer than the limit of %d bytes; shorten it")
}

// CheckToken refuses the size of one string, word, tag or row.
func (b *Budget) CheckToken(size int) error {
	return b.check(int64(size), int64(max(b.Bytes/tokensPerFile, b.Name)), "a string, tag or row is longer than the limit of %d bytes; remove it, or close it")
}

// Count adds values, such as cells, attributes or the entries of lists, whether or not they are used.
func (b *Budget) Count(values int) error {
	b.values += values
	return b.check(int64(b.values), int64(b.Bytes/bytesPerValue), "more than the limit of %d values; split the mesh, or remove unused fields")
}

// Expand adds bytes that the file does not spell out: what elements inherit, and links that are written as groups.
func (b *Budget) Expand(bytes int64) error {
	b.expanded += bytes
	return b.check(b.expanded, b.expansion, "its groups and defaults expand past the limit of %d bytes for a file of its size; list the links one by one")
}
