package topology

import (
	"errors"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/topology/internal/formats"
)

var errMatrix = errors.New("this table looks like an adjacency matrix, which Copse does not read; " +
	"write a row for each link, under the header source,target,cost")

var (
	matrixNumber = regexp.MustCompile(`^[-+]?\d*[.,]?\d+([eE][-+]?\d+)? ?%?$`)
	// noLink matches what a matrix has on its diagonal.
	noLink = regexp.MustCompile(`(?i)^(-?0*[.,]?0*(e[-+]0+)?|[-–—x∞]|-1|inf|infinity|na|n/a|nan|null|none|no|false)$`)
)

// isMatrix looks at the top of a table for a square of figures, with or without names along its sides.
// It comes before the search for a header, as "Node 1" and "Node 2" head both kinds of table.
func (b *builder) isMatrix(text string) bool {
	if slices.Contains(slices.Collect(maps.Values(b.opts.Fields)), string(isSource)) {
		return false
	}
	for _, separator := range separators {
		rows, more := topOfTable(text, separator)
		for len(rows) >= 2 {
			if b.startsMatrix(rows, more) {
				return true
			}
			// Only a title or a comment may stand above it.
			if len(rows[0]) >= len(slices.MaxFunc(rows, byLength)) && !strings.HasPrefix(rows[0][0], "#") || b.namesEnds(rows[0]) {
				break
			}
			rows = rows[1:]
		}
	}
	return false
}

func byLength(a, b []string) int { return len(a) - len(b) }

// topOfTable returns the first rows, and reports whether more follow. It leaves out a last row of totals or notes.
func topOfTable(text string, separator rune) (rows [][]string, more bool) {
	s := sheet{separator: separator}
	for line := range strings.Lines(text) {
		if len(rows) > topRows || len(line) > longestRow {
			return rows, true
		}
		if isBlankRow(line) {
			continue
		}
		if row := s.split(line); len(row) > 0 {
			rows = append(rows, row[:min(len(row), formats.MostColumns)])
		}
	}
	if last := len(rows) - 1; last > 0 && isRemark(rows[last]) {
		rows = rows[:last]
	}
	return rows, false
}

// startsMatrix tries each way in which the first row and the first column could be names.
func (b *builder) startsMatrix(rows [][]string, more bool) bool {
	head, body := rows[0], rows[1:]
	labelled := func(rows [][]string) (s square) {
		for _, row := range rows {
			s = append(s, row[1:])
		}
		return s
	}
	// A list of links between numbered nodes is all figures too, so it takes more to call that a matrix.
	numbered := func(rows [][]string) bool { return matrixNumber.MatchString(rows[0][0]) }
	switch {
	case square(rows).isMatrix(more, true), labelled(rows).isMatrix(more, !numbered(rows)):
		return true
	case len(body) < 2:
		return false
	case !numbered(rows) && namesRows(head, body) && (head[0] == "" || !slices.ContainsFunc(head, matrixNumber.MatchString) || labelled(body).hasFigures()):
		return true
	case b.namesEnds(head) || !labelled(body).hasFigures():
		return false
	}
	return square(body).isMatrix(more, true) && !numbered(rows) || labelled(body).isMatrix(more, !numbered(body)) ||
		head[0] == "" && len(head) > 2 && !numbered(body) && !slices.ContainsFunc(head, b.isKnownHeading) ||
		len(head) == len(body) && square(body).isMatrix(more, false)
}

// namesRows reports whether some column has a different name from the header in every row.
func namesRows(head []string, body square) bool {
	names := map[string]bool{}
	for _, name := range head {
		names[strings.ToLower(name)] = name != ""
	}
	for column := range len(head) + 1 {
		seen := map[string]bool{}
		for row := range body {
			// Figures that match numbered columns may be chance, except in the first column.
			if name := strings.ToLower(body.cell(row, column)); names[name] && (column == 0 || !isFigure(name)) {
				seen[name] = true
			}
		}
		if len(seen) == len(body) {
			return true
		}
	}
	return false
}

// namesEnds reports whether a row is plainly the header of links or sites, and no list of nodes' names.
func (b *builder) namesEnds(row []string) bool {
	known := 0
	for _, cell := range row {
		if b.isKnownHeading(cell) {
			known++
		}
	}
	return known >= 2 || known == 1 && !b.isKnownHeading(row[0])
}

func (b *builder) isKnownHeading(cell string) bool {
	if len(cell) > longestHeading || isPlace(strings.TrimRight(fold(cell), "ab12")) {
		return false
	}
	return b.link.ranks[fold(cell)].meaning != unknown || slices.Contains([]meaning{isLatitude, isLongitude}, b.node.ranks[fold(cell)].meaning)
}

func isFigure(cell string) bool {
	if len(cell) > 32 {
		return false
	}
	_, isTruth := truth(cell)
	return matrixNumber.MatchString(cell) || noLink.MatchString(cell) || isTruth && len(cell) > 1
}

// square is a block of cells. A row may lack the empty ones at its end.
type square [][]string

func (s square) cell(row, column int) string {
	if column < len(s[row]) {
		return s[row][column]
	}
	return ""
}

func (s square) hasFigures() bool {
	return !slices.ContainsFunc(s, func(row []string) bool {
		return slices.ContainsFunc(row[:min(len(row), topRows)], func(cell string) bool { return !isFigure(cell) })
	})
}

// isMatrix wants an empty diagonal. If eager, symmetry will do, or a first two columns that would link a node to itself.
func (s square) isMatrix(more, eager bool) bool {
	width := len(slices.MaxFunc(s, byLength))
	if len(s) < 2 || width < len(s)-1 || width > len(s) && !more || !s.hasFigures() {
		return false
	}
	hollow, symmetric, loops := true, true, false
	for i := range s {
		hollow, loops = hollow && noLink.MatchString(s.cell(i, i)), loops || s.cell(i, 0) == s.cell(i, 1)
		for j := range i {
			symmetric = symmetric && s.cell(i, j) == s.cell(j, i)
		}
	}
	return hollow || eager && width >= len(s) && (symmetric || loops)
}
