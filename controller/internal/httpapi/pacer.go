package httpapi

import (
	"bytes"
	"compress/gzip"
	"context"
	"io"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/copse-mesh/copse/controller/internal/engine"
)

// After each answer the pacer rests for restFactor times as long as that took, but no longer than maxRest.
const (
	restFactor = 2
	maxRest    = 500 * time.Millisecond
)

// pacer keeps readers from taking the processor or the memory that repairs need, however many they are.
// It makes one answer at a time, with a rest between, and lets a repair go first.
// Each is compressed, and sent after its turn is over,
// so a slow client holds up nobody and keeps little in memory.
type pacer struct {
	engine *engine.Engine
	turn   turn
	// The turn guards these.
	restUntil time.Time
	zipper    *gzip.Writer
	buffer    bytes.Buffer
	// unzipping serves clients that take no gzip one block at a time.
	unzipping sync.Mutex
}

func newPacer(e *engine.Engine) *pacer {
	zipper, _ := gzip.NewWriterLevel(nil, gzip.BestSpeed) // fails only for other levels
	return &pacer{engine: e, turn: newTurn(), zipper: zipper}
}

// turn is a lock that serves waiters in order, and that they can give up on.
type turn chan struct{}

func newTurn() turn { return make(turn, 1) }

func (t turn) take(ctx context.Context) bool {
	select {
	case t <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

func (t turn) end() { <-t }

// recording is an answer in memory.
type recording struct {
	// It is from this view or a later one.
	serial uint64
	code   int
	header http.Header
	zipped []byte
	// Writer compresses, while the answer is being made.
	io.Writer
}

func (a *recording) Header() http.Header  { return a.header }
func (a *recording) WriteHeader(code int) { a.code = code }

// pace wraps a handler that only reads the latest view. Requests with no
// query share an answer, if that is from a view no older than themselves. Viewers have one of their own.
func (p *pacer) pace(handler http.HandlerFunc) http.HandlerFunc {
	last := map[bool]*recording{}
	sharing := newTurn()
	shared := func(r *http.Request) *recording {
		wanted := p.engine.View().Serial
		if !sharing.take(r.Context()) {
			return nil
		}
		defer sharing.end()
		viewer := isViewer(r)
		if a := last[viewer]; a == nil || a.serial < wanted {
			last[viewer] = p.record(handler, r)
		}
		return last[viewer]
	}
	return func(w http.ResponseWriter, r *http.Request) {
		var a *recording
		if r.URL.RawQuery == "" {
			a = shared(r)
		} else {
			a = p.record(handler, r)
		}
		if a == nil {
			refuseAbandoned(w)
			return
		}
		p.send(w, r, a)
	}
}

// record returns nil if the request ends before its turn.
func (p *pacer) record(handler http.HandlerFunc, r *http.Request) *recording {
	if !p.turn.take(r.Context()) {
		return nil
	}
	defer p.turn.end()
	time.Sleep(time.Until(p.restUntil))
	p.engine.YieldToRepair(maxRest)
	began, a := time.Now(), &recording{serial: p.engine.View().Serial, code: http.StatusOK, header: http.Header{}, Writer: p.zipper}
	p.buffer.Reset()
	p.zipper.Reset(&p.buffer)
	plain := r.Clone(r.Context())
	plain.Header = http.Header{} // the answer must suit any client
	handler(a, plain)
	_ = p.zipper.Close() // it writes to memory
	a.zipped = bytes.Clone(p.buffer.Bytes())
	p.restUntil = time.Now().Add(min(restFactor*time.Since(began), maxRest))
	return a
}

func (p *pacer) send(w http.ResponseWriter, r *http.Request, a *recording) {
	maps.Copy(w.Header(), a.header)
	w.Header().Set("Vary", "Accept-Encoding")
	if takesGzip(r) {
		w.Header().Set("Content-Encoding", "gzip")
		w.Header().Set("Content-Length", strconv.Itoa(len(a.zipped)))
		w.WriteHeader(a.code)
		_, _ = w.Write(a.zipped) // fails only if the client has left
		return
	}
	w.WriteHeader(a.code)
	plain, _ := gzip.NewReader(bytes.NewReader(a.zipped)) // it was made here
	_, _ = io.Copy(w, lockedReader{plain, &p.unzipping})
}

func takesGzip(r *http.Request) bool {
	for coding := range strings.SplitSeq(r.Header.Get("Accept-Encoding"), ",") {
		if name, weight, weighted := strings.Cut(strings.ReplaceAll(coding, " ", ""), ";q="); name == "gzip" {
			q, _ := strconv.ParseFloat(weight, 64)
			return !weighted || q > 0
		}
	}
	return false
}

type lockedReader struct {
	from io.Reader
	lock *sync.Mutex
}

func (r lockedReader) Read(to []byte) (int, error) {
	r.lock.Lock()
	defer r.lock.Unlock()
	return r.from.Read(to)
}
