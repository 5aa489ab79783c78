package topology

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// maxRows leaves room for titles and other tables beside the links.
const maxRows = maxLinks + 1000

// decodeCSV reads a list of links from a spreadsheet.
func (b *builder) decodeCSV(text string) error {
	b.format = "csv"
	sheet, err := findSheet(text)
	if err != nil {
		return err
	}
	if countRows(text) > maxRows {
		return overLimit(maxLinks, "links")
	}
	for _, line := range sheet.titles {
		b.note(skippedRow, "line %d", line)
	}
	if sheet.etx {
		b.graph.Metric = MetricETX
	}
	if err := sheet.findDecimalMark(&b.tally); err != nil {
		return err
	}
	defer b.noteSimilarNames()
	return sheet.eachRow(func(line int, row []string) error {
		if sheet.isAside(row) {
			b.note(skippedRow, "line %d", line)
			return nil
		}
		r, err := sheet.link(row, &b.tally)
		if err != nil {
			return err
		}
		return b.addLink(r)
	})
}

// noteSimilarNames warns of slips of the keyboard, which in a list of links make new nodes.
func (b *builder) noteSimilarNames() {
	seen := make(map[string]NodeID, len(b.graph.Nodes))
	for _, n := range b.graph.Nodes {
		key := strings.ToLower(strings.Join(strings.Fields(norm.NFKC.String(string(n.ID))), ""))
		if first, ok := seen[key]; ok {
			b.note(similarName, "%s and %s", quoted(first), quoted(n.ID))
		}
		seen[key] = n.ID
	}
}

func countRows(text string) int {
	rows := 0
	for line := range strings.Lines(text) {
		if strings.TrimLeft(line, " \t,;|\n") != "" {
			rows++
		}
	}
	return rows
}

// eachRow visits the rows of the sheet's body that are not blank, trimmed.
func (s *sheet) eachRow(visit func(line int, row []string) error) error {
	rows := newRowReader(s.body, s.separator)
	for {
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

func newRowReader(text string, separator rune) *csv.Reader {
	rows := csv.NewReader(strings.NewReader(text))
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
	if s.cell(row, targetColumn) == "" || s.cell(row, sourceColumn) == "" {
		first := strings.ToLower(row[slices.IndexFunc(row, func(cell string) bool { return cell != "" })])
		return strings.HasPrefix(first, "#") || strings.HasPrefix(first, "total") || first == "sum" || first == "summe"
	}
	return strings.HasPrefix(row[0], "# ") || slices.Equal(row, s.header)
}

func (s *sheet) link(row []string, t *tally) (report, error) {
	r := report{kind: s.cell(row, typeColumn), Link: Link{
		Source: NodeID(s.cell(row, sourceColumn)), Target: NodeID(s.cell(row, targetColumn)), Cost: 1,
	}}
	switch {
	case slices.ContainsFunc([]NodeID{r.Source, r.Target}, func(id NodeID) bool { return strings.Contains(string(id), "\n") }):
		return r, errors.New("a node's name runs over several lines; close its quotation mark")
	case r.Source == "":
		return r, errors.New("this row has no source; fill it in, or remove the row")
	case r.Target == "":
		return r, fmt.Errorf("this row has no target; add one after a %q, or start a comment with #", s.separator)
	case len(row) > s.width:
		return r, fmt.Errorf("this row has %d cells, not %d; name every column in a header row, and quote any cell that contains %q",
			len(row), s.width, s.separator)
	}
	for column, field := range [...]*float64{costColumn: &r.Cost, capacityColumn: &r.Capacity, distanceColumn: &r.Distance} {
		cell := s.cell(row, column)
		if field == nil || cell == "" {
			continue
		}
		parse := parseQuantity
		if column == costColumn {
			parse = parseCost
		}
		var err error
		if *field, err = parse(plainNumber(cell, s.decimalMark)); err != nil {
			return r, fmt.Errorf("the %s is %s; write a number from 0 to 1e15, such as 1%c5", columnNames[column][0], quoted(cell), s.decimalMark)
		}
	}
	if s.cell(row, costColumn) == "" {
		t.noteLink(missingCost, r.Source, r.Target)
	}
	if s.etx {
		r.Cost = liveETX(r.Cost)
	}
	return r, nil
}
