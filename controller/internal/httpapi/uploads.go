package httpapi

import (
	"errors"
	"io"
	"net/http"
	"os"
	"sync/atomic"
	"time"
)

const (
	// An upload may be silent for uploadPause, and must end within uploadTime.
	uploadPause = 10 * time.Second
	uploadTime  = time.Minute
	// Uploads share uploadRoom for all beyond their first uploadBlock, so large ones that stall keep no small one out.
	uploadRoom  = 4 * maxGraphSize
	uploadBlock = 128 << 10
)

var errNoRoom = errors.New("other graphs are being uploaded; try again")

// uploads bounds the memory of the graphs that are arriving. They take no turn at the planner until they are whole.
type uploads struct{ held atomic.Int64 }

// receive reads a posted graph. If that fails, the request has been answered.
func (u *uploads) receive(w http.ResponseWriter, r *http.Request) (body []byte, ok bool) {
	body, err := u.read(http.MaxBytesReader(w, r.Body, maxGraphSize), http.NewResponseController(w))
	switch _, tooLarge := errors.AsType[*http.MaxBytesError](err); {
	case tooLarge:
		refuse(w, http.StatusRequestEntityTooLarge, "the graph is over %d MiB; use `copse plan`", maxGraphSize>>20)
	case errors.Is(err, errNoRoom):
		refuseBusy(w, err.Error())
	case errors.Is(err, os.ErrDeadlineExceeded):
		refuse(w, http.StatusRequestTimeout, "the graph must arrive within %v, with no pause over %v", uploadTime, uploadPause)
	case err != nil:
		refuse(w, http.StatusBadRequest, "%v", err)
	}
	return body, err == nil
}

func (u *uploads) read(from io.Reader, control *http.ResponseController) (body []byte, _ error) {
	var charged int64
	defer func() { u.held.Add(-charged) }()
	for end, block := time.Now().Add(uploadTime), make([]byte, uploadBlock); ; {
		_ = control.SetReadDeadline(time.Now().Add(min(uploadPause, time.Until(end))))
		n, err := from.Read(block)
		if body = append(body, block[:n]...); len(body) > uploadBlock {
			if charged += int64(n); u.held.Add(int64(n)) > uploadRoom {
				return nil, errNoRoom
			}
		}
		if errors.Is(err, io.EOF) {
			return body, nil
		} else if err != nil {
			return nil, err
		}
	}
}
