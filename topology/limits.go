package topology

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"github.com/copse-mesh/copse/topology/internal/formats"
)

// Limits bounds what [Read] accepts, and so the time and memory that it takes. They apply while a
// file is parsed. A field that is zero, or over its default, takes the default.
type Limits struct {
	// Bytes is the size of a file: 512 MiB. It also bounds the count of values (an eighth of it), one
	// string, tag or row (a sixteenth), and what groups and inherited attributes expand to (four times).
	Bytes int
	// Nodes is 250,000. It also bounds the fields of one entry, and the names that fields have.
	Nodes int
	// Links counts them as listed, so its 4 million hold two million in both directions. It also bounds aliases.
	Links int
	// Depth is the nesting of brackets or elements: 10,000.
	Depth int
	// Name is the size in bytes of an id, a type or a channel, as JSON would escape it: 1,024.
	Name int
}

// maxQuantity keeps the sum of products over any mesh finite.
const maxQuantity = 1e15

func (l Limits) budget() *formats.Budget {
	within := func(chosen, most int) int {
		if chosen <= 0 {
			return most
		}
		return min(chosen, most)
	}
	return formats.NewBudget(formats.Limits{
		Bytes: within(l.Bytes, 512<<20), Nodes: within(l.Nodes, 250_000), Links: within(l.Links, 4_000_000),
		Depth: within(l.Depth, 10_000), Name: within(l.Name, 1024),
	})
}

func tooLarge(limit int) error {
	size := fmt.Sprintf("%d bytes", limit)
	if limit%(1<<20) == 0 {
		size = fmt.Sprintf("%d MiB", limit>>20)
	}
	return fmt.Errorf("it is larger than the limit of %s; split the mesh, or remove unused fields", size)
}

func readBounded(r io.Reader, limit int) ([]byte, error) {
	var size int64
	switch r := r.(type) {
	case interface{ Len() int }:
		size = int64(r.Len())
	case *os.File:
		if info, err := r.Stat(); err == nil && info.IsDir() { // after an error, reading will say why
			return nil, errors.New("it is a directory; name a file in it")
		} else if err == nil {
			size = info.Size()
		}
	}
	if size > int64(limit) {
		return nil, tooLarge(limit)
	}
	buf := bytes.NewBuffer(make([]byte, 0, size+bytes.MinRead))
	if _, err := buf.ReadFrom(io.LimitReader(r, int64(limit)+1)); err != nil {
		return nil, err
	}
	if buf.Len() > limit {
		return nil, tooLarge(limit)
	}
	return buf.Bytes(), nil
}

// leastAsUTF8 foresees the size of decoded text: each byte that is not UTF-8 becomes two or more.
func leastAsUTF8(data []byte) int {
	size := len(data)
	if utf8.Valid(data) {
		return size
	}
	for len(data) > 0 {
		r, width := utf8.DecodeRune(data)
		if data = data[width:]; r == utf8.RuneError && width == 1 {
			size++
		}
	}
	return size
}

// checkJSON applies the limits in one pass, before anything is built. It leaves faulty syntax to the parser.
func (b *builder) checkJSON(text string, start int) error {
	var fields []int // of each open object or list
	for i := start; i < len(text); i++ {
		var err error
		first := i
		switch text[i] {
		case '{', '[':
			fields = append(fields, 0)
			_ = b.budget.Count(1)
			err = b.budget.CheckDepth(len(fields))
		case '}', ']':
			fields = fields[:max(len(fields)-1, 0)]
		case ',':
			err = b.budget.Count(1)
		case ':':
			if last := len(fields) - 1; last >= 0 {
				fields[last]++
				err = b.budget.CheckFields(fields[last])
			}
		case '"':
			for i++; i < len(text) && text[i] != '"'; i++ {
				if text[i] == '\\' {
					i++
				}
			}
			err = b.budget.CheckToken(i - first)
		}
		if err != nil {
			return at(first, err)
		}
	}
	return nil
}

// checkTable applies the limits to rows of cells, before any is split.
func (b *builder) checkTable(text, separators string) error {
	const otherRows = 1000 // titles, and tables beside the links
	rows, blank := 0, true
	var separates [256]bool
	for _, c := range []byte(separators + "\n") {
		separates[c] = true
	}
	for i := range len(text) {
		var err error
		switch c := text[i]; {
		case separates[c]:
			blank, err = blank || c == '\n', b.budget.Count(1)
		case blank && c != ' ':
			rows, blank = rows+1, false
			err = b.budget.CheckLinks(rows - otherRows)
		}
		if err != nil {
			return at(i, err)
		}
	}
	return nil
}
