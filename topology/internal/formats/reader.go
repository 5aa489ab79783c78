package formats

import "strings"

// Reader stops a library's decoder within an overlong token, such as a tag or a row.
// The decoder would otherwise hold all its parts before it returned any.
type Reader struct {
	text   *strings.Reader
	budget *Budget
	left   int // of the text, when the token began
}

// NewReader reads text within the budget.
func (b *Budget) NewReader(text string) *Reader {
	return &Reader{text: strings.NewReader(text), budget: b, left: len(text)}
}

// StartToken is called before the decoder is asked for each token.
func (r *Reader) StartToken() { r.left = r.text.Len() }

func (r *Reader) check() error { return r.budget.CheckToken(r.left - r.text.Len()) }

func (r *Reader) Read(p []byte) (int, error) {
	if err := r.check(); err != nil {
		return 0, err
	}
	return r.text.Read(p)
}

// ReadByte spares the XML decoder a buffer.
func (r *Reader) ReadByte() (byte, error) {
	if err := r.check(); err != nil {
		return 0, err
	}
	return r.text.ReadByte()
}
