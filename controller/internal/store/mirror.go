package store

import (
	"errors"
	"io"
)

// Why a store that is shared, or that has stalled, did not take a write.
var (
	// ErrUnavailable means that nothing was written.
	ErrUnavailable = errors.New("choices are refused, and plans are not saved")
	// ErrUnconfirmed means that the write may yet stand: if the store answers after all, or another controller takes over before this one can undo it.
	ErrUnconfirmed = errors.New("the change may or may not have been made")
)

// mirrorKey holds the number of the last transaction that copied a shared store. Any other write outdates it.
var mirrorKey = []byte("mirror")

// Mirror copies writes that were made to a shared store, all or none. Afresh drops all that the file held before.
func (s *Store) Mirror(writes []State, afresh bool) error { return s.commit(writes, Mirrored, afresh) }

// Read returns all that has been committed, and how it came there.
func (s *Store) Read() (State, Origin) {
	if s.restoring {
		return s.contents.state(), Restoring
	}
	return s.contents.state(), s.contents.origin
}

// Keep writes a state as another store beside this one, and returns that file's name.
func (s *Store) Keep(state State, suffix string) (string, error) {
	var kept contents
	kept.apply([]State{state}, Own)
	name := unusedName(s.path + suffix)
	f, err := kept.export(name)
	if err != nil {
		return "", explain(err)
	}
	return name, f.db.Close()
}

// Sum returns what a store holds after the writes.
func Sum(writes []State) State {
	var sum contents
	sum.apply(writes, Own)
	return sum.state()
}

// Encode puts writes on a stream.
func Encode(to io.Writer, writes []State) error {
	stream := encoder.NewEncoder(to)
	for _, changes := range writes {
		if err := stream.Encode(changes); err != nil {
			return err
		}
	}
	return nil
}

// Decode reads what any number of calls to [Encode] put on a stream.
func Decode(from io.Reader) (writes []State, _ error) {
	for stream := decoder.NewDecoder(from); ; {
		var changes State
		if err := stream.Decode(&changes); errors.Is(err, io.EOF) {
			return writes, nil
		} else if err != nil {
			return nil, err
		}
		writes = append(writes, changes)
	}
}
