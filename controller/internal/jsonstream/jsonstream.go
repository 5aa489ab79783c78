// Package jsonstream writes JSON a piece at a time. encoding/json builds a whole
// document in memory, and a large mesh's status would take several times 16 MB there.
package jsonstream

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"io"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

// Writer escapes what a terminal would obey. After an error it writes nothing, and [Writer.End] returns that.
type Writer struct {
	to      *bufio.Writer
	piece   bytes.Buffer
	encoder *json.Encoder
	err     error
}

// New begins a document.
func New(to io.Writer) *Writer {
	w := &Writer{to: bufio.NewWriter(to)}
	w.encoder = json.NewEncoder(&w.piece)
	return w
}

// End ends the document with a newline.
func (w *Writer) End() error {
	w.text("\n")
	return cmp.Or(w.err, w.to.Flush())
}

func (w *Writer) text(s string) {
	if w.err == nil {
		_, w.err = w.to.WriteString(s)
	}
}

// value leaves off the last bytes of the encoding.
func (w *Writer) value(v any, omit int) {
	if w.piece.Reset(); w.err == nil {
		w.err = w.encoder.Encode(v)
	}
	if w.err != nil {
		return
	}
	encoded := w.piece.Bytes()[:w.piece.Len()-len("\n")-omit]
	for _, b := range encoded {
		if b > '~' {
			encoded = printable.JSON(encoded)
			break
		}
	}
	_, w.err = w.to.Write(encoded)
}

// Object writes a struct that has at least one field, and then one more field, whose value the function writes.
func (w *Writer) Object(fields any, key string, value func()) {
	w.value(fields, len("}"))
	w.text(`,"` + key + `":`)
	value()
	w.text("}")
}

// List writes an array.
func List[T any](w *Writer, items []T) {
	w.text("[")
	for i := range items {
		if i > 0 {
			w.text(",")
		}
		w.value(&items[i], 0)
	}
	w.text("]")
}

// Status writes one node at a time.
func (w *Writer) Status(status *api.Status) {
	rest := struct {
		*api.Status
		Nodes *struct{} `json:"nodes,omitempty"` // hides the status's own
	}{Status: status}
	w.Object(rest, "nodes", func() { List(w, status.Nodes) })
}
