package topology

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
)

var (
	// groupedNumber matches the whole part of a number with separated thousands.
	groupedNumber = regexp.MustCompile(`^[1-9]\d{0,2}([.,'’ \x{a0}\x{202f}]\d{3})+$`)

	fraction = regexp.MustCompile(`^-?\d+[.,]\d+$`)

	errFound = errors.New("found")
)

// findDecimalMark decides between 1.5 and 1,5 once for the whole sheet, by the
// first number that can be read in only one way. 1,234 cannot.
func (s *sheet) findDecimalMark(t *tally) error {
	s.decimalMark = '.'
	doubt, doubtLine := "", 0
	numeric := []meaning{isCost, isCapacity, isDistance, isLatitude, isLongitude, isDemand, isUplink}
	if !s.has(isCost) {
		numeric = append(numeric, isQuality, isQualityBack, isRate)
	}
	err := s.eachRow(func(line int, row []string) error {
		for _, column := range numeric {
			cell := strings.TrimRight(s.cell(row, column), "% /BGKMbgikmpst") // a unit
			last := strings.LastIndexAny(cell, ".,")
			if last < 0 || !looksNumeric(cell) || s.isAside(row) {
				continue
			}
			mark := cell[last]
			switch {
			case strings.IndexByte(cell, mark) < last: // 1,234,567
				s.decimalMark = '.' + ',' - mark
				return errFound
			case last > 3 || !groupedNumber.MatchString(cell) || column == isLatitude || column == isLongitude:
				s.decimalMark = mark
				return errFound
			case doubt == "" || mark == ',' && s.decimalMark != ',':
				doubt, doubtLine, s.decimalMark = cell, line, mark
			}
		}
		return nil
	})
	switch {
	case errors.Is(err, errFound):
		return nil
	case err != nil || doubt == "":
		return err
	case s.decimalMark == ',' && s.separator == ',':
		return fmt.Errorf("line %d: the comma in %s could mark decimals or thousands; write %s or %s",
			doubtLine, quoted(doubt), strings.Replace(doubt, ",", ".", 1), strings.Replace(doubt, ",", "", 1))
	case (s.decimalMark == ',') != (s.separator == ';'):
		t.note(guessedDecimal, "%s on line %d", quoted(doubt), doubtLine)
	}
	return nil
}

// plainNumber rewrites a cell for strconv. It returns "" for misplaced separators.
func plainNumber(cell string, decimalMark byte) string {
	if unsigned, negative := strings.CutPrefix(cell, "-"); negative && !strings.HasPrefix(unsigned, "-") {
		return "-" + plainNumber(unsigned, decimalMark)
	}
	whole, decimals, hasDecimals := strings.Cut(cell, string(rune(decimalMark)))
	if strings.ContainsAny(whole, ".,'’ \u00a0\u202f") {
		if !groupedNumber.MatchString(whole) {
			return ""
		}
		whole = strings.Map(func(r rune) rune {
			if r < '0' || r > '9' {
				return -1
			}
			return r
		}, whole)
	}
	if hasDecimals {
		return whole + "." + decimals
	}
	return whole
}
