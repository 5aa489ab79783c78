//go:build linux

package tour

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/term"

	"github.com/copse-mesh/copse/internal/printable"
)

type style string

const (
	bold  style = "1"
	faint style = "2"
	red   style = "31"
	green style = "32"
)

const (
	textWidth = 62
	barWidth  = 16
	// reminder is how often a long step reports progress where a line cannot be redrawn.
	reminder = 5 * time.Second
)

// screen prints steps. On a terminal, the step in hand is one line that is redrawn.
type screen struct {
	out            io.Writer
	live, coloured bool
	columns        int

	step           string
	began, printed time.Time
}

func newScreen(out io.Writer) *screen {
	s := &screen{out: out}
	if file, ok := out.(*os.File); ok && os.Getenv("TERM") != "dumb" {
		columns, _, err := term.GetSize(int(file.Fd()))
		s.live, s.columns = err == nil, max(columns, 40)
		s.coloured = s.live && os.Getenv("NO_COLOR") == ""
	}
	return s
}

func (s *screen) paint(style style, text string) string {
	if !s.coloured {
		return text
	}
	return "\x1b[" + string(style) + "m" + text + "\x1b[0m"
}

func (s *screen) clear() {
	if s.live {
		fmt.Fprint(s.out, "\r\x1b[K")
	}
}

func (s *screen) line(text string) {
	s.clear()
	fmt.Fprintln(s.out, strings.TrimRight(text, " "))
	s.printed = time.Now()
}

func (s *screen) heading(text string) { s.line("\n" + s.paint(bold, text)) }

func (s *screen) note(text string) { s.line("    " + s.paint(faint, text)) }

func (s *screen) begin(text string) {
	s.began, s.printed = time.Now(), time.Now()
	s.progress(text)
}

func (s *screen) progress(text string) {
	s.step = text
	if s.live {
		s.clear()
		fmt.Fprint(s.out, s.paint(faint, printable.Short("  … "+text, s.columns-1)))
	} else if time.Since(s.printed) >= reminder {
		s.line("  … " + text)
	}
}

// done ends the step, with the time that it took.
func (s *screen) done(text string) { s.finish(text, faint, brief(time.Since(s.began))) }

// result ends the step with a figure that matters.
func (s *screen) result(text, figure string) { s.finish(text, bold, figure) }

func (s *screen) finish(text string, style style, figure string) {
	gap := max(textWidth+12-utf8.RuneCountInString(text+figure), 2)
	s.line("  " + s.paint(green, "✓") + " " + text + strings.Repeat(" ", gap) + s.paint(style, figure))
	s.step = ""
}

func (s *screen) fail() {
	if s.step != "" {
		s.line("  " + s.paint(red, "✗") + " " + s.step)
	}
	s.line("")
}

type comparison struct {
	label         string
	before, after int
}

func (s *screen) compare(rows []comparison) {
	width, most := 0, 1
	for _, row := range rows {
		width, most = max(width, utf8.RuneCountInString(row.label)), max(most, row.before, row.after)
	}
	bar := func(style style, value int) string {
		filled := (value*barWidth + most - 1) / most
		return fmt.Sprintf("%3d %s%s", value, s.paint(style, strings.Repeat("■", filled)), strings.Repeat(" ", barWidth-filled))
	}
	s.line(fmt.Sprintf("\n    %*s   %-*s %s", width, "", barWidth+4, "before planning", "after planning"))
	for _, row := range rows {
		s.line(fmt.Sprintf("    %-*s  %s %s", width, row.label, bar(faint, row.before), bar(green, row.after)))
	}
}

func brief(d time.Duration) string {
	if d < time.Second {
		return fmt.Sprintf("%d ms", d.Milliseconds())
	}
	return fmt.Sprintf("%.1f s", d.Seconds())
}
