package topology

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/textfile"
	"github.com/copse-mesh/copse/topology/internal/formats"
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
	// Fields says what columns or attributes mean, by their names: "Speed" may mean
	// "rate", and "Notes" "ignore". Columns with no heading are "1", "2" and so on.
	Fields map[string]string
	// Companion is the other half of a map that is published as nodes.json and graph.json.
	Companion io.Reader
	// Limits can be lowered for input from a stranger.
	Limits Limits
}

// Read detects the format of r and returns a graph that passes
// [Graph.Validate], with a summary of what was merged or dropped to get it.
// It refuses a file that is over the [Limits], with an error that names the limit.
// docs/reference/formats.md lists the formats and gives the rules.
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
	if err := b.chosen.check(); err != nil {
		return nil, err
	}
	text, err := b.readText(r)
	if err != nil {
		return nil, err
	}
	var second textfile.Text
	if b.opts.Companion != nil {
		if second, err = b.readCompanion(); err != nil {
			return nil, fmt.Errorf("the second file: %w", explain(second, err))
		}
	}
	err = b.decode(text.Content)
	if over := b.budget.Err(); over != nil && (err == nil || !strings.Contains(err.Error(), over.Error())) {
		err = over // any other fault may only follow from what was then left out
	}
	err = cmp.Or(err, b.border.fault())
	if other, ok := errors.AsType[*companionError](err); ok {
		return nil, fmt.Errorf("the second file: %w", explain(second, other.error))
	} else if err != nil {
		return nil, explain(text, err)
	}
	if b.companion != nil {
		return nil, errNotAPair
	}
	return b.finish()
}

func (b *builder) readText(r io.Reader) (textfile.Text, error) {
	data, err := readBounded(r, b.budget.Bytes)
	if err != nil {
		return textfile.Text{}, err
	}
	errSwells := fmt.Errorf("as UTF-8, %w", tooLarge(b.budget.Bytes))
	if leastAsUTF8(data) > b.budget.Bytes {
		return textfile.Text{}, errSwells
	}
	text, err := textfile.Decode(data, b.opts.Encoding)
	if b.budget.Admit(len(data)); len(text.Content) > b.budget.Bytes {
		return textfile.Text{}, errSwells
	}
	if text.GuessedLine > 0 {
		b.note(guessedEncoding, "line %d", text.GuessedLine)
	}
	return text, err
}

func (b *builder) readCompanion() (textfile.Text, error) {
	text, err := b.readText(b.opts.Companion)
	if err != nil {
		return text, err
	}
	start := bodyStart(text.Content)
	if !jsonStart.MatchString(text.Content[start:]) {
		return text, errNotAPair
	}
	if err := b.checkJSON(text.Content, start); err != nil {
		return text, err
	}
	doc, err := parseJSON(text.Content, start)
	b.companion = new(newObject(doc))
	return text, err
}

// explain adds the place of a fault, and a doubt about the encoding.
func explain(text textfile.Text, err error) error {
	if text.GuessedLine > 0 {
		err = fmt.Errorf("%w (line %d is not UTF-8, so you may need to name the encoding)", err, text.GuessedLine)
	}
	if placed, ok := errors.AsType[*formats.Error](err); ok {
		return fmt.Errorf("%s: %w", place(text.Content, placed.Offset), err)
	}
	return err
}

// quoted shows a piece of the input in a message.
func quoted[S ~string](s S) string { return `"` + printable.Short(s, 60) + `"` }
