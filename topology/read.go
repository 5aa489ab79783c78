package topology

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/textfile"
)

// What [Read] accepts. Links are counted as listed, so there is room for two
// million in both directions.
const (
	maxBytes = 512 << 20
	maxNodes = 250_000
	maxLinks = 4_000_000
	// maxQuantity keeps the sum of products over any mesh finite.
	maxQuantity = 1e15
)

// ReadOptions adjusts [Read]. The zero value reads everything that is usable.
type ReadOptions struct {
	// Name is what errors call the input. [ReadFile] defaults it to the path.
	Name string
	// Encoding is the code page of input that is not Unicode, such as
	// "windows-1251". Without it Windows-1252 is assumed, and the summary says so.
	Encoding string
	// LinkTypes keeps only the links of these types, such as "wifi". Links with
	// no type are "other". A node that loses a working "vpn" link becomes a gateway.
	LinkTypes []string
	// ClientsAsDemand takes a node's count of clients as its demand, where the file has one.
	ClientsAsDemand bool
}

// Read detects the format of r and returns a graph that passes
// [Graph.Validate], with a summary of what was merged or dropped to get it.
// It reads NetJSON NetworkGraph, meshviewer.json, olsrd's jsoninfo and txtinfo,
// batadv-vis JSON and CSV link lists, of up to 512 MiB, 250,000 nodes and
// 4 million links. docs/reference/formats.md gives the rules.
func Read(r io.Reader, opts ReadOptions) (*Graph, Summary, error) {
	b := newBuilder(opts)
	g, err := b.read(r)
	if err != nil {
		return nil, Summary{}, fmt.Errorf("%s: %w", printable.String(cmp.Or(opts.Name, "input")), err)
	}
	return g, b.summary(), nil
}

// ReadFile is [Read] on the named file.
func ReadFile(path string, opts ReadOptions) (*Graph, Summary, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, Summary{}, err
	}
	defer f.Close()
	opts.Name = cmp.Or(opts.Name, path)
	return Read(f, opts)
}

func (b *builder) read(r io.Reader) (*Graph, error) {
	data, err := readBounded(r)
	if err != nil {
		return nil, err
	}
	text, err := textfile.Decode(data, b.opts.Encoding)
	if err != nil {
		return nil, err
	}
	if text.GuessedLine > 0 {
		b.note(guessedEncoding, "line %d", text.GuessedLine)
	}
	if err := b.decode(text.Content); err != nil {
		if text.GuessedLine > 0 {
			err = fmt.Errorf("%w (line %d is not UTF-8, so you may need to name the encoding)", err, text.GuessedLine)
		}
		if misplaced, ok := errors.AsType[*offsetError](err); ok {
			return nil, fmt.Errorf("%s: %w", place(text.Content, misplaced.offset), err)
		}
		return nil, err
	}
	return b.finish()
}

var errTooLarge = fmt.Errorf("it is larger than the limit of %d MiB; split the mesh, or remove unused fields", maxBytes>>20)

func readBounded(r io.Reader) ([]byte, error) {
	var buf bytes.Buffer
	if f, ok := r.(*os.File); ok {
		switch info, err := f.Stat(); {
		case err != nil: // reading will say why
		case info.IsDir():
			return nil, errors.New("it is a directory; name a file in it")
		case info.Size() > maxBytes:
			return nil, errTooLarge
		default:
			buf.Grow(int(info.Size()) + bytes.MinRead)
		}
	}
	if _, err := buf.ReadFrom(io.LimitReader(r, maxBytes+1)); err != nil {
		return nil, err
	}
	if buf.Len() > maxBytes {
		return nil, errTooLarge
	}
	return buf.Bytes(), nil
}

func overLimit(limit int, what string) error {
	return fmt.Errorf("more than the limit of %d %s; split the mesh", limit, what)
}

// quoted shows a piece of the input in a message.
func quoted[S ~string](s S) string { return `"` + printable.Short(s, 60) + `"` }
