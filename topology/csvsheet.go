package topology

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

const (
	costColumn = iota
	capacityColumn
	distanceColumn
	sourceColumn
	targetColumn
	typeColumn
	columnCount
)

// columnNames lists each column's headings, the most specific first.
var columnNames = [columnCount][]string{
	costColumn:     {"cost", "linkcost", "etx", "weight", "metric"},
	capacityColumn: {"capacity"},
	distanceColumn: {"distance", "length"},
	sourceColumn:   {"source", "sourceid", "sourcenode", "src", "from", "nodea", "node1"},
	targetColumn:   {"target", "targetid", "targetnode", "destination", "dest", "dst", "to", "nodeb", "node2"},
	typeColumn:     {"linktype", "type"},
}

// sheet is the shape of a CSV file.
type sheet struct {
	separator   rune
	decimalMark byte
	header      []string
	columns     [columnCount]int // -1 where absent
	width       int
	etx         bool

	titles    []int // the numbers of the lines skipped above the body
	body      string
	firstLine int
}

func (s *sheet) cell(row []string, column int) string {
	if i := s.columns[column]; i >= 0 && i < len(row) {
		return row[i]
	}
	return ""
}

// findSheet looks near the top for a header row; or, failing that, for the
// first row of two names and a number.
func findSheet(text string) (*sheet, error) {
	const topRows, longestRow = 30, 1 << 16
	var halfHeader error
	for _, starts := range []func(*sheet, []string) bool{(*sheet).readHeader, (*sheet).assumeColumns} {
		s := &sheet{body: text, firstLine: 1}
		for line := range strings.Lines(text) {
			if len(s.titles) > topRows || len(line) > longestRow {
				break
			}
			blank := strings.Trim(line, " \t,;|\"\n") == ""
			// The comma comes last: it may be a decimal mark or part of a name.
			for _, s.separator = range "\t;|," {
				if blank {
					break
				}
				if row, err := newRowReader(line, s.separator).Read(); err == nil && starts(s, tidy(row)) {
					if s.header != nil {
						s.body, s.firstLine = s.body[len(line):], s.firstLine+1
					}
					return s, nil
				}
				halfHeader = cmp.Or(halfHeader, s.missingColumn())
			}
			if !blank && !strings.HasPrefix(line, "sep=") { // Excel's own hint
				s.titles = append(s.titles, s.firstLine)
			}
			s.body, s.firstLine = s.body[len(line):], s.firstLine+1
		}
	}
	if strings.HasPrefix(strings.TrimSpace(text), "<") {
		return nil, errors.New("this is HTML or XML, perhaps a server's error page; use " + knownFormats)
	}
	return nil, cmp.Or(halfHeader, errors.New("line 1: the format is not recognised; use "+knownFormats))
}

// missingColumn explains a header that names only one end of its links.
func (s *sheet) missingColumn() error {
	for _, ends := range [2][2]int{{sourceColumn, targetColumn}, {targetColumn, sourceColumn}} {
		if s.columns[ends[0]] < 0 && s.columns[ends[1]] >= 0 {
			return fmt.Errorf("line %d: the header has no %s column; name the columns source, target and cost", s.firstLine, columnNames[ends[0]][0])
		}
	}
	return nil
}

func (s *sheet) readHeader(row []string) bool {
	headings := make([]string, len(row))
	for i, cell := range row {
		name, _, _ := strings.Cut(strings.ReplaceAll(cell, "[", "("), "(") // drop a unit
		headings[i] = strings.Map(func(r rune) rune {
			if unicode.IsLetter(r) || unicode.IsDigit(r) {
				return unicode.ToLower(r)
			}
			return -1
		}, name)
	}
	for column, names := range columnNames {
		for _, name := range names {
			if s.columns[column] = slices.Index(headings, name); s.columns[column] >= 0 {
				break
			}
		}
	}
	if s.columns[sourceColumn] < 0 || s.columns[targetColumn] < 0 {
		return false
	}
	s.header, s.width = row, len(row)
	s.etx = strings.Contains(strings.ToLower(s.cell(row, costColumn)), "etx")
	return true
}

func (s *sheet) assumeColumns(row []string) bool {
	if len(row) < 3 || row[0] == "" || row[1] == "" || !looksNumeric(row[2]) {
		return false
	}
	s.columns = [columnCount]int{sourceColumn: 0, targetColumn: 1, costColumn: 2, capacityColumn: -1, distanceColumn: -1, typeColumn: -1}
	s.width = 3
	return true
}

// looksNumeric is generous, so that a first row with a bad cost is an error and not a title.
func looksNumeric(cell string) bool {
	_, err := parseCost(cell)
	return err == nil || strings.IndexAny(strings.TrimLeft(cell, "+-.,"), "0123456789") == 0
}
