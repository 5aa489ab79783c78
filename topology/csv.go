package topology

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// decodeCSV reads a list of links, or of sites, from a spreadsheet.
func (b *builder) decodeCSV(text string) error {
	b.format = "csv"
	if err := b.checkTable(text, separators); err != nil {
		return err
	}
	if b.isMatrix(text) {
		return errMatrix
	}
	sheet, err := b.findSheet(text)
	if err != nil {
		return err
	}
	for _, line := range sheet.titles {
		b.note(skippedRow, "line %d", line)
	}
	for _, h := range sheet.guessed {
		b.list(guessedColumn, quoted(h.name)+" as the "+string(h.meaning))
	}
	if i := sheet.column(isCost); i >= 0 && sheet.columns[i].etx {
		b.graph.Metric = MetricETX
	}
	if err := cmp.Or(sheet.findDecimalMark(&b.tally), sheet.checkIsLinks()); err != nil {
		return err
	}
	sheet.findQualityScale(&b.tally)
	e := &b.link
	if sheet.sites {
		e = &b.node
	}
	e.decimalMark = sheet.decimalMark
	defer b.noteSimilarNames()
	return sheet.eachRow(func(line int, row []string) error {
		if sheet.isAside(row) {
			b.note(skippedRow, "line %d", line)
			return nil
		}
		if err := sheet.load(e, row); err != nil {
			return err
		}
		if !sheet.sites {
			return b.addLinkEntry(Link{Source: NodeID(e.text(isSource)), Target: NodeID(e.text(isTarget))}, e)
		}
		return b.addSiteRow(e, len(sheet.guessed) > 0)
	})
}

// addSiteRow trusts an id from a guessed column only as it would a name.
func (b *builder) addSiteRow(e *entry, guessed bool) error {
	ownID, label, coordinates := e.text(isID), e.text(isLabel), ""
	if guessed {
		ownID, label = "", ownID
	}
	var at *Position
	if e.get(isLatitude) != nil {
		coordinates = e.plain(e.text(isLatitude)) + "," + e.plain(e.text(isLongitude))
		at = b.locateEntry(NodeID(cmp.Or(ownID, label, coordinates)), e)
	}
	if at == nil && ownID+label == "" {
		return errors.New("this site has neither a name nor a position; give it one, or remove the row")
	}
	id, err := b.addSite(ownID, label, coordinates, e, at)
	b.noteNode(siteRow, id)
	return err
}

// checkIsLinks refuses a table whose ends were guessed, if it looks like a list of
// things with their properties: no name is in both columns, and the first never repeats.
func (s *sheet) checkIsLinks() error {
	if s.sites || s.header != nil && len(s.guessed) == 0 {
		return nil
	}
	const enoughRows = 62_500
	sides, rows, fractions := map[string]meaning{}, 0, true
	err := s.eachRow(func(_ int, row []string) error {
		if s.isAside(row) {
			return nil
		}
		source, target := s.cell(row, isSource), s.cell(row, isTarget)
		if sides[source] != unknown || sides[target] == isSource || rows > enoughRows {
			return errFound
		}
		sides[source], sides[target] = isSource, isTarget
		rows, fractions = rows+1, fractions && fraction.MatchString(target) && !fraction.MatchString(source)
		return nil
	})
	paired := s.header != nil && isPlace(strings.TrimRight(fold(s.guessed[0].name), "a1"))
	if err == nil && rows > 0 && !paired && (fractions || s.header != nil && (rows > 2 || len(s.columns) > 3 && rows > 1)) {
		return errors.New("this table does not look like a list of links, as its first two columns share no name; if it is one, " + nameTheEnds)
	}
	return nil
}

// findQualityScale knows a column of percentages, or of batman-adv's TQ, by its largest value.
func (s *sheet) findQualityScale(t *tally) {
	if s.has(isCost) || !s.has(isQuality, isQualityBack) {
		return
	}
	largest := 0.0
	_ = s.eachRow(func(_ int, row []string) error { // reading the rows will report any fault
		for _, m := range [...]meaning{isQuality, isQualityBack} {
			if n, err := parseQuantity(plainNumber(s.cell(row, m), s.decimalMark)); err == nil && !s.isAside(row) {
				largest = max(largest, n)
			}
		}
		return nil
	})
	for _, h := range s.columns {
		if (h.meaning == isQuality || h.meaning == isQualityBack) && h.scale == 1 && largest > 1 && largest <= 255 {
			full := 100.0
			if largest > full || strings.HasSuffix(fold(h.name), "tq") {
				full = 255
			}
			h.scale = 1 / full
			t.list(guessedColumn, fmt.Sprintf("%s as a quality out of %v", quoted(h.name), full))
		}
	}
}

// spelling is the same for names that differ only in case, spacing or form.
func spelling(id NodeID) string {
	return strings.ToLower(strings.Join(strings.Fields(norm.NFKC.String(string(id))), ""))
}

// noteSimilarNames warns of slips of the keyboard, which in a list of links make new nodes.
func (b *builder) noteSimilarNames() {
	seen := make(map[string]NodeID, len(b.graph.Nodes))
	for _, n := range b.graph.Nodes {
		key := spelling(n.ID)
		if first, ok := seen[key]; ok {
			b.note(similarName, "%s and %s", quoted(first), quoted(n.ID))
		}
		seen[key] = n.ID
	}
}

// eachRow visits the rows of the sheet's body that are not blank, trimmed.
func (s *sheet) eachRow(visit func(line int, row []string) error) error {
	body := s.link.budget.NewReader(s.body)
	rows := newRowReader(body, s.separator)
	for {
		body.StartToken()
		row, err := rows.Read()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		line, _ := rows.FieldPos(0)
		line += s.firstLine - 1
		if row = tidy(row); len(row) == 0 {
			continue
		}
		if err := visit(line, row); err != nil {
			return fmt.Errorf("line %d: %w", line, err)
		}
	}
}

func newRowReader(text io.Reader, separator rune) *csv.Reader {
	rows := csv.NewReader(text)
	rows.Comma, rows.FieldsPerRecord = separator, -1
	rows.LazyQuotes, rows.ReuseRecord = true, true
	rows.TrimLeadingSpace = separator != '\t' // it would swallow empty cells
	return rows
}

// tidy trims each cell, and drops the empty cells at the end.
func tidy(row []string) []string {
	for i, cell := range row {
		row[i] = strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' })
	}
	for len(row) > 0 && row[len(row)-1] == "" {
		row = row[:len(row)-1]
	}
	return row
}

// isAside recognises a comment, a row of totals, or the header over again.
func (s *sheet) isAside(row []string) bool {
	ends := [2]meaning{isSource, isTarget}
	if s.sites {
		ends = [2]meaning{isLatitude, isLongitude}
	}
	if s.cell(row, ends[0]) == "" || s.cell(row, ends[1]) == "" {
		return isRemark(row)
	}
	return strings.HasPrefix(row[0], "# ") || slices.Equal(row, s.header)
}

// isRemark recognises a comment or totals by the first word of a row that is not blank.
func isRemark(row []string) bool {
	first := strings.ToLower(row[slices.IndexFunc(row, func(cell string) bool { return cell != "" })])
	return strings.HasPrefix(first, "#") || strings.HasPrefix(first, "total") || first == "sum" || first == "summe"
}

// load fills e from a row.
func (s *sheet) load(e *entry, row []string) error {
	source, target := s.cell(row, isSource), s.cell(row, isTarget)
	switch {
	case strings.Contains(source, "\n") || strings.Contains(target, "\n"):
		return errors.New("a node's name runs over several lines; close its quotation mark")
	case source == "" && !s.sites:
		return errors.New("this row has no source; fill it in, or remove the row")
	case target == "" && !s.sites:
		return fmt.Errorf("this row has no target; add one after a %q, or start a comment with #", s.separator)
	case len(row) > len(s.columns):
		return fmt.Errorf("this row has %d cells, not %d; name every column in a header row, and quote any cell that contains %q",
			len(row), len(s.columns), s.separator)
	}
	e.values = e.values[:0]
	for i, cell := range row {
		switch h := s.columns[i]; {
		case cell == "" || h.meaning == ignore:
		case h.meaning == unknown: // in another language, any heading might matter
			e.passOver(h)
		default:
			e.values = append(e.values, value{heading: h, text: cell, strict: true})
		}
	}
	return nil
}
