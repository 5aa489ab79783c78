package agentflags

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// value is where a flag is kept.
type value interface {
	set(text string) error
	// clear leaves the old contents untouched, as a copy of the options may share them.
	clear()
	// String is empty unless the flag is given. It is stored on routers, so its form must not change.
	String() string
	isList() bool
}

type word string

func (w *word) set(text string) error { *w = word(text); return nil }
func (w *word) clear()                { *w = "" }
func (w *word) String() string        { return string(*w) }
func (w *word) isList() bool          { return false }

// level is refused as it is parsed, so that a bad one is a fault of the command line.
type level struct{ *word }

func (l level) set(text string) error {
	if new(slog.Level).UnmarshalText([]byte(text)) != nil {
		return errors.New("use debug, info, warn or error")
	}
	return l.word.set(text)
}

type toggle bool

func (t *toggle) set(text string) error {
	on, err := strconv.ParseBool(text)
	if *t = toggle(on); err != nil {
		return errors.New("use true or false")
	}
	return nil
}
func (t *toggle) clear()         { *t = false }
func (t *toggle) String() string { return shownIf(bool(*t), "true") }
func (t *toggle) isList() bool   { return false }

type number float64

func (n *number) set(text string) error {
	figure, err := strconv.ParseFloat(text, 64)
	if *n = number(figure); err != nil {
		return errors.New("use a number")
	}
	return nil
}
func (n *number) clear()         { *n = 0 }
func (n *number) String() string { return shownIf(*n != 0, fmt.Sprint(float64(*n))) }
func (n *number) isList() bool   { return false }

// words keeps a repeated value, for a check to refuse.
type words []string

func (w *words) set(text string) error { *w = append(*w, text); return nil }
func (w *words) clear()                { *w = nil }
func (w *words) String() string        { return strings.Join(*w, " ") }
func (w *words) isList() bool          { return true }

// distinct drops a repeated value.
type distinct struct{ *words }

func (d distinct) set(text string) error {
	if slices.Contains(*d.words, text) {
		return nil
	}
	return d.words.set(text)
}

// headed is a list whose first value has a field of its own, as the first release took only one.
type headed struct {
	first *string
	rest  *[]string
}

func (h headed) set(text string) error {
	if *h.first == "" {
		*h.first = text
	} else if text != "" && text != *h.first && !slices.Contains(*h.rest, text) {
		*h.rest = append(*h.rest, text)
	}
	return nil
}
func (h headed) clear() { *h.first, *h.rest = "", nil }
func (h headed) String() string {
	return strings.TrimSpace(*h.first + " " + strings.Join(*h.rest, " "))
}
func (h headed) isList() bool { return true }

type addresses struct {
	list   *[]netip.Addr
	advice string
}

func (a addresses) set(text string) error {
	address, err := netip.ParseAddr(text)
	if err != nil {
		return errors.New(a.advice)
	}
	*a.list = append(*a.list, address.Unmap())
	return nil
}
func (a addresses) clear()         { *a.list = nil }
func (a addresses) String() string { return strings.Trim(fmt.Sprint(*a.list), "[]") }
func (a addresses) isList() bool   { return true }

type prefixes []netip.Prefix

func (p *prefixes) set(text string) error {
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return errors.New("use an address and a length, such as 10.64.1.0/24")
	}
	*p = append(*p, prefix)
	return nil
}
func (p *prefixes) clear()         { *p = nil }
func (p *prefixes) String() string { return strings.Trim(fmt.Sprint(*p), "[]") }
func (p *prefixes) isList() bool   { return true }

type costs map[string]float64

func (c *costs) set(text string) error {
	name, figure, _ := strings.Cut(text, "=")
	cost, err := strconv.ParseFloat(figure, 64)
	if err != nil {
		return errors.New("use an interface and a number, such as wg0=8; a perfect link costs 1")
	}
	if *c == nil {
		*c = costs{}
	}
	(*c)[name] = cost
	return nil
}
func (c *costs) clear()         { *c = nil }
func (c *costs) String() string { return shownIf(len(*c) > 0, fmt.Sprint(*c)) }
func (c *costs) isList() bool   { return true }

func shownIf(given bool, text string) string {
	if given {
		return text
	}
	return ""
}
