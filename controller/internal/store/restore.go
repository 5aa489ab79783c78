package store

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/copse-mesh/copse/internal/api"
)

// Origin is how a store came by what it holds.
type Origin uint8

// The origins.
const (
	// Own was last written by a lone controller.
	Own Origin = iota
	// Mirrored was last written by [Store.Mirror].
	Mirrored
	// Backup came from [Store.Copy], and was put in the store's place.
	Backup
	// Restoring came from the file that [Store.RestorePath] names, which is there until [Store.Adopted].
	Restoring
)

const restoreSuffix = ".restore"

// RestorePath names the file that replaces the store at the next start.
func (s *Store) RestorePath() string { return s.path + restoreSuffix }

// backupMark follows a backup's last page, where bbolt ignores it. Any write outdates it.
func backupMark(transaction int) []byte {
	return append([]byte("copse backup"), numberKey(uint64(transaction))...)
}

func markedAsBackup(path string, end int64, transaction int) bool {
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer f.Close()
	want := backupMark(transaction)
	found := make([]byte, len(want))
	_, _ = f.ReadAt(found, end) // a failure shows as a difference
	return bytes.Equal(found, want)
}

// restore puts a waiting backup in the store's place, and keeps the file that was there, even if that is damaged.
// The notice is empty if no backup waits.
func restore(path string, now time.Time) (notice string, _ error) {
	from := path + restoreSuffix
	if _, err := os.Lstat(from); errors.Is(err, os.ErrNotExist) {
		return "", nil
	}
	state, _, err := inspect(from)
	if err == nil && state.Meta.Series == 0 {
		err = errors.New("it holds no store")
	}
	if err != nil {
		return "", fmt.Errorf("cannot restore %s, so nothing was changed: %w", from, err)
	}
	if _, _, err := inspect(path); errors.Is(err, errInUse) {
		return "", fmt.Errorf("store %s: %w", path, err)
	}
	var restored contents
	restored.apply([]State{state}, Own)
	target, notice := linkTarget(path), "restored the store from "+from
	draft, kept := target+".restored", target+now.UTC().Format(replacedSuffix)
	_ = os.Remove(draft) // a crash may have left one
	defer os.Remove(draft)
	f, err := restored.export(draft)
	if err == nil {
		err = f.db.Close()
	}
	if _, absent := os.Stat(target); err == nil && absent == nil {
		kept = unusedName(kept)
		err, notice = claim(target, kept), notice+". The one before is kept as "+kept
	}
	if err == nil {
		err = os.Rename(draft, target)
	}
	if err != nil {
		return "", fmt.Errorf("cannot restore %s: %w", from, explain(err))
	}
	syncFolder(target)
	return notice, nil
}

// Adopt readies the store to be the mesh's, and returns all that it holds. A restore is recorded as an order,
// so that a controller which still has the later store does not take this one for stale.
func (s *Store) Adopt(now time.Time) (State, error) {
	state, origin := s.Read()
	if origin != Backup && origin != Restoring || s.adopted {
		return state, nil
	}
	event := api.Event{Number: 1, Time: now.UTC(), Kind: api.EventOperator, Text: "restored the store from a backup"}
	if len(state.Events) > 0 {
		event.Number += state.Events[len(state.Events)-1].Number
	}
	if err := s.Write(State{Meta: state.Meta, Events: []api.Event{event}}); err != nil {
		return state, err
	}
	s.adopted = true
	return s.contents.state(), nil
}

// Adopted ends a restore, now that it has taken effect.
func (s *Store) Adopted() error {
	if !s.restoring {
		return nil
	}
	if err := os.Remove(s.RestorePath()); err != nil && !errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("the backup would be restored again at every start: %w", err)
	}
	syncFolder(s.path)
	s.restoring = false
	return nil
}
