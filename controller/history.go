package controller

import (
	"cmp"
	"sync"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/engine"
	"github.com/copse-mesh/copse/controller/internal/history"
)

// archive is the controller's own history, to which each of its terms adds. No term waits for its disk.
type archive struct {
	book *history.Book
	// turn is held by the term that is adding.
	turn  sync.Mutex
	terms sync.WaitGroup
}

func openArchive(settings configs.Settings) *archive {
	return &archive{book: history.Open(cmp.Or(settings.HistoryFile, settings.Store+".history"))}
}

func (a *archive) follow(e *engine.Engine) {
	a.terms.Go(func() {
		a.turn.Lock()
		defer a.turn.Unlock()
		e.Remember(a.book)
	})
}

// close waits for the last term's last write.
func (a *archive) close() error {
	a.terms.Wait()
	return a.book.Close()
}
