package engine

import (
	"time"

	"github.com/copse-mesh/copse/controller/internal/history"
	"github.com/copse-mesh/copse/controller/internal/journal"
)

// retryGap is how soon a history that could not be written is tried again.
const retryGap = 10 * time.Second

// Remember adds the views to a history, as any reader might, until the engine has stopped. It then writes what is left.
func (e *Engine) Remember(book *history.Book) {
	recorder, ticker := history.NewRecorder(book), time.NewTicker(history.ReadingGap)
	defer ticker.Stop()
	var failedAt time.Time
	for {
		select {
		case <-ticker.C:
			if e.View().Record(recorder) || !failedAt.IsZero() && time.Since(failedAt) >= retryGap {
				notice, fault := book.Write()
				if failedAt = (time.Time{}); fault != nil {
					failedAt = time.Now()
				}
				e.showHistory(notice, fault)
			}
		case <-e.stopped:
			e.View().Record(recorder)
			if _, err := book.Write(); err != nil {
				e.log.Warn("the latest history is lost", "error", err)
			}
			return
		}
	}
}

func (e *Engine) showHistory(notice string, fault error) {
	e.post(func(l *loop, now time.Time) {
		if l.mesh.Notices().SetError(journal.History, fault); notice != "" {
			l.mesh.Notices().Post(journal.HistoryFile, notice, now)
		}
	})
}
