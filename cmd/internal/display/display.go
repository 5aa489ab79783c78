// Package display lays out figures and tables for a terminal.
package display

import (
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"

	"golang.org/x/text/width"
)

// Columns aligns each column to the left or right, by its letter in align.
// A tabwriter can only align them all alike.
func Columns(out io.Writer, align string, rows [][]string) {
	widths := make([]int, len(align))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], Width(cell))
		}
	}
	for _, row := range rows {
		line := ""
		for i, cell := range row {
			if padding := strings.Repeat(" ", widths[i]-Width(cell)); align[i] == 'r' {
				line += padding + cell + "  "
			} else {
				line += cell + padding + "  "
			}
		}
		fmt.Fprintln(out, strings.TrimRight(line, " "))
	}
}

func Width(text string) (columns int) {
	for _, r := range text {
		if columns++; width.LookupRune(r).Kind() == width.EastAsianWide {
			columns++
		}
	}
	return columns
}

// Figure shows a number with no more digits than a reader can use.
func Figure(x float64) string {
	switch size := math.Abs(x); {
	case size >= 1000:
		x = math.Round(x)
	case size >= 1:
		x = math.Round(x*100) / 100
	default:
		return strconv.FormatFloat(x, 'g', 3, 64)
	}
	return strconv.FormatFloat(x, 'f', -1, 64)
}

func Quantity(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}
