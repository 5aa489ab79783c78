package topology

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/copse-mesh/copse/topology/internal/formats"
)

// sheet is the shape of a CSV file.
type sheet struct {
	separator   rune
	decimalMark byte
	header      []string
	// columns holds a heading for each column, with no meaning twice.
	columns []*heading
	// sites means that each row is a node.
	sites bool
	// guessed lists the columns whose meaning was taken from their place.
	guessed []*heading

	titles    []int // the numbers of the lines skipped above the body
	body      string
	firstLine int

	link, node *vocabulary
}

func (s *sheet) column(m meaning) int {
	return slices.IndexFunc(s.columns, func(h *heading) bool { return h.meaning == m })
}

func (s *sheet) has(meanings ...meaning) bool {
	return slices.ContainsFunc(meanings, func(m meaning) bool { return s.column(m) >= 0 })
}

func (s *sheet) cell(row []string, m meaning) string {
	for i, h := range s.columns[:min(len(row), len(s.columns))] {
		if h.meaning == m {
			return row[i]
		}
	}
	return ""
}

const (
	// separators has the comma last: it may be a decimal mark or part of a name.
	separators = "\t;|,"
	// A table starts within topRows, none of which is over longestRow bytes.
	topRows, longestRow = 30, 1 << 16
)

func isBlankRow(line string) bool { return strings.Trim(line, separators+" \"\n") == "" }

// findSheet looks near the top for a header row that it knows; or, failing
// that, for the first row of two names and a number.
func (b *builder) findSheet(text string) (*sheet, error) {
	var halfHeader error
	for _, starts := range []func(*sheet, []string) bool{(*sheet).readHeader, (*sheet).readLooseHeader, (*sheet).assumeColumns} {
		s := &sheet{body: text, firstLine: 1, link: b.link.vocabulary, node: b.node.vocabulary}
		above := ""
		for line := range strings.Lines(text) {
			if len(s.titles) > topRows || len(line) > longestRow {
				break
			}
			blank := isBlankRow(line)
			for _, s.separator = range separators {
				if blank {
					break
				}
				row := s.split(line)
				if len(row) > formats.MostColumns {
					return nil, fmt.Errorf("line %d: more than the limit of %d columns; remove those that are unused", s.firstLine, formats.MostColumns)
				}
				if starts(s, row) {
					if s.header == nil {
						return s, s.guessColumns(s.split(above), row)
					}
					s.body, s.firstLine = s.body[len(line):], s.firstLine+1
					s.guessSiteNames()
					return s, s.guessCost()
				}
				halfHeader = cmp.Or(halfHeader, s.missingColumn())
			}
			if !blank && !strings.HasPrefix(line, "sep=") { // Excel's own hint
				s.titles, above = append(s.titles, s.firstLine), line
			}
			s.body, s.firstLine = s.body[len(line):], s.firstLine+1
		}
	}
	if strings.HasPrefix(strings.TrimSpace(text), "<") {
		return nil, errWebPage
	}
	return nil, cmp.Or(halfHeader, errors.New("line 1: the format is not recognised; use "+knownFormats+". In a table, "+nameTheEnds))
}

const nameTheEnds = "name the two ends of its links with --field HEADING=source --field HEADING=target"

func (s *sheet) split(line string) []string {
	row, _ := newRowReader(strings.NewReader(line), s.separator).Read() // a faulty row is no header
	return tidy(row)
}

// missingColumn explains a header that names only one end of its links.
func (s *sheet) missingColumn() error {
	for _, ends := range [2][2]meaning{{isSource, isTarget}, {isTarget, isSource}} {
		if !s.has(ends[0]) && s.has(ends[1]) {
			return fmt.Errorf("line %d: the header has no %s column; name one with --field HEADING=%[2]s", s.firstLine, ends[0])
		}
	}
	return nil
}

// name gives the columns their headings. Of two with one meaning, the more specific keeps it.
func (s *sheet) name(row []string, v *vocabulary) {
	s.columns = make([]*heading, len(row))
	best := map[meaning]*heading{}
	for i, cell := range row {
		h := new(*v.lookUp(cell))
		s.columns[i] = h
		switch rival := best[h.meaning]; {
		case h.meaning == ignore:
		case rival != nil && rival.rank <= h.rank:
			h.meaning = unknown
		case rival != nil:
			rival.meaning = unknown
			fallthrough
		default:
			best[h.meaning] = h
		}
	}
}

func (s *sheet) readHeader(row []string) bool {
	if s.name(row, s.link); !s.has(isSource) || !s.has(isTarget) {
		return false
	}
	if _, err := strconv.Atoi(s.cell(row, isSource)); err == nil { // --field numbers the columns of a sheet with no header
		return false
	}
	s.header = row
	return true
}

// readLooseHeader knows the ends of links by a pair of headings such as "Site A"
// and "Site B", and a list of sites by its coordinates.
func (s *sheet) readLooseHeader(row []string) bool {
	if slices.ContainsFunc(row, looksNumeric) {
		return false
	}
	s.name(row, s.link)
	columns := map[string]int{}
	for i, cell := range row {
		columns[fold(cell)] = i
	}
	for i, cell := range row {
		for _, ends := range [][2]string{{"a", "b"}, {"1", "2"}, {"a", "z"}} {
			stem, first := strings.CutSuffix(fold(cell), ends[0])
			j, paired := columns[stem+ends[1]]
			if first && paired && isPlace(stem) && !s.has(isSource, isTarget) {
				s.header = row
				s.guess(i, isSource)
				s.guess(j, isTarget)
				return true
			}
		}
	}
	if s.name(row, s.node); !s.has(isLatitude) || !s.has(isLongitude) {
		return false
	}
	s.header, s.sites = row, true
	return true
}

// guessSiteNames takes the first spare column whose top cells nearly all differ, or else the most varied.
// A column of placeholders is then passed over.
func (s *sheet) guessSiteNames() {
	if !s.sites || s.has(isID, isLabel) {
		return
	}
	const sample = 100
	rows, seen := 0, make([]map[string]bool, len(s.columns))
	_ = s.eachRow(func(_ int, row []string) error { // reading the rows will report any fault
		for i, cell := range row[:min(len(row), len(seen))] {
			if seen[i] == nil {
				seen[i] = map[string]bool{}
			}
			seen[i][cell] = true
		}
		if rows++; rows == sample {
			return errFound
		}
		return nil
	})
	best, most := -1, 0
	for i, h := range s.columns {
		delete(seen[i], "")
		if variety := min(5*len(seen[i]), 4*rows); h.meaning == unknown && variety > most {
			best, most = i, variety
		}
	}
	if best >= 0 {
		s.guess(best, isID)
	}
}

var places = strings.Fields("site node router end endpoint side station host device location point peer mast tower ap standort knoten")

func isPlace(stem string) bool { return slices.Contains(places, stem) }

func (s *sheet) guess(column int, m meaning) {
	s.columns[column].meaning = m
	s.guessed = append(s.guessed, s.columns[column])
}

func (s *sheet) assumeColumns(row []string) bool {
	s.columns = nil
	if len(row) >= 2 && s.link.lookUp("1").meaning != unknown {
		return true
	}
	return len(row) >= 3 && row[0] != "" && row[1] != "" && slices.ContainsFunc(row[2:], looksNumeric)
}

// guessColumns names the columns of a sheet that has no header, or one in unknown words above its first row.
func (s *sheet) guessColumns(above, first []string) error {
	if len(above) >= max(len(first), 3) && !slices.ContainsFunc(above, looksNumeric) && !strings.HasPrefix(above[0], "#") {
		s.header, s.titles = above, s.titles[:len(s.titles)-1]
		s.name(above, s.link)
		if coordinate.MatchString(fold(above[0])) || coordinate.MatchString(fold(above[1])) {
			return errors.New("this table lists places, and not links; mark its columns with --field HEADING=latitude and --field HEADING=longitude, or else " + nameTheEnds)
		}
		for i, m := range [...]meaning{isSource, isTarget} {
			if have := s.columns[i].meaning; have != m && (have != unknown && have != isID || s.has(m)) {
				return errors.New("its header does not say which columns are the ends of the links; " + nameTheEnds)
			}
			s.guess(i, m)
		}
		return s.guessCost()
	}
	numbers := make([]string, max(len(first), 3))
	for i := range numbers {
		numbers[i] = strconv.Itoa(i + 1)
	}
	s.name(numbers, s.link)
	if !slices.ContainsFunc(s.columns, func(h *heading) bool { return h.meaning != unknown }) {
		s.columns = s.columns[:3] // more would be a riddle, or a decimal comma
	}
	for i, m := range [...]meaning{isSource, isTarget, isCost} {
		if s.columns[i].meaning == unknown && !s.has(m) && (m != isCost || len(first) > 2) {
			s.columns[i].meaning = m
		}
	}
	if !s.has(isSource) || !s.has(isTarget) {
		return errors.New("it has no header, so number its columns, as in --field 1=source --field 2=target")
	}
	return nil
}

// guessCost takes the third of three columns as the cost, if the ends were guessed too and nothing speaks against it.
func (s *sheet) guessCost() error {
	if len(s.guessed) == 0 || s.sites || s.has(isCost, isQuality, isQualityBack, isRate, isCapacity) {
		return nil
	}
	var numeric []*heading
	_ = s.eachRow(func(_ int, row []string) error { // reading the rows will report any fault
		for i, h := range s.columns[:min(len(row), len(s.columns))] {
			if (h.meaning == unknown || h.meaning == isDistance && len(s.columns) == 3) && looksNumeric(row[i]) {
				numeric = append(numeric, h)
			}
		}
		return errFound
	})
	switch {
	case len(numeric) == 0:
	case len(s.columns) == 3 && numeric[0] == s.columns[2] && !moreIsBetter.MatchString(fold(numeric[0].name)):
		s.guess(2, isCost)
	default:
		return cmp.Or(s.checkIsLinks(), fmt.Errorf("the numbers under %s could be costs, where less is better, or not; say which with --field %s, or with quality, rate or ignore",
			quoted(numeric[0].name), quoted(numeric[0].name+"=cost")))
	}
	return nil
}

// looksNumeric is generous, so that a first row with a bad cost is an error and not a title.
func looksNumeric(cell string) bool {
	_, err := parseCost(cell)
	return err == nil || strings.IndexAny(strings.TrimLeft(cell, "+-.,"), "0123456789") == 0
}
