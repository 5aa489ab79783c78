package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/copse-mesh/copse/controller/internal/store"
)

// The log starts again from a snapshot once it has doubled, and is not tiny, or has many pieces.
const (
	tinyLog   = 256 << 10
	maxPieces = 2000
)

func randomID() uint64 { return 1 + rand.Uint64N(math.MaxUint64) }

// Writer is the store of one term. Any goroutine may call Doubt and Resume, which never wait for the disk.
type Writer struct {
	replica   *Replica
	id        uint64
	leaderKey atomic.Pointer[LeaderKey]
	// at is the replica's, for Resume to read.
	at atomic.Pointer[sighting]
	// doubt is set from when a write fails until another succeeds: etcd may hold it all the same.
	doubt atomic.Pointer[error]
}

func newWriter(r *Replica, leaderKey LeaderKey) *Writer {
	w := &Writer{replica: r, id: randomID()}
	w.leaderKey.Store(&leaderKey)
	w.at.Store(new(r.at))
	return w
}

// Doubt returns why the last write failed, if etcd may since differ from the controller. The next write settles that.
func (w *Writer) Doubt() error {
	if err := w.doubt.Load(); err != nil {
		return *err
	}
	return nil
}

// Resume moves the writer to a leader key that was won anew. It reports false if another controller has written meanwhile.
func (w *Writer) Resume(ctx context.Context, leaderKey LeaderKey) (bool, error) {
	member, at := w.replica.member, w.at.Load()
	client, err := member.connection(ctx)
	if err != nil {
		return false, err
	}
	now, err := member.readHead(ctx, client)
	if err != nil || now.Generation != 0 && now.Writer != w.id && now.head != at.head {
		return false, err
	}
	if w.leaderKey.Store(&leaderKey); now.written != at.written {
		w.doubt.Store(new(unavailable(errors.New("it has lost this controller's latest writes"))))
	}
	return true, nil
}

// Write commits the changes to etcd, all or none, and then copies them to the file.
func (w *Writer) Write(changes store.State) error {
	r := w.replica
	if r.writer != w {
		return errDeposed
	}
	waiting, cancel := context.WithTimeout(context.Background(), requestTime)
	defer cancel()
	client, err := r.member.connection(waiting)
	if err != nil {
		return err
	}
	return w.commit(context.Background(), client, changes)
}

func (w *Writer) commit(ctx context.Context, client *clientv3.Client, changes store.State) error {
	r := w.replica
	next, written, writes := r.at.head, r.at.written, []store.State{changes}
	if w.Doubt() != nil {
		now, err := r.member.readHead(ctx, client)
		if err != nil {
			return unavailable(explain(err))
		}
		next, written = head{}, now.written
	}
	if next.Generation == 0 || next.Pieces >= maxPieces || next.Size > max(tinyLog, 2*next.SnapshotSize) {
		snapshot, _ := r.file.Read()
		next, writes = head{Generation: randomID()}, slices.Concat([]store.State{snapshot}, r.pending, writes)
	}
	packed, err := pack(writes)
	if err != nil {
		return err
	}
	next.Format, next.Writer = store.Format, w.id
	now, err := r.member.extend(ctx, client, *w.leaderKey.Load(), written, next, packed)
	if err != nil {
		w.doubt.Store(&err)
		return err
	}
	w.doubt.Store(nil)
	w.at.Store(&now)
	r.at, r.pending = now, append(r.pending, changes)
	_ = r.flush() // Check reports a failure, and tries again
	return nil
}

// Check looks at the controller's own file, without which it could not stand by or give a backup.
func (w *Writer) Check() store.Health {
	r := w.replica
	health := r.file.Check()
	if err := cmp.Or(r.flush(), health.Fault); err != nil {
		health.Fault = fmt.Errorf("etcd has the store, but this controller's copy is at fault: %w", err)
	}
	return health
}

// Copy returns the controller's own file, so it works while etcd is away.
func (w *Writer) Copy() ([]byte, error) {
	r := w.replica
	if err := r.flush(); err != nil {
		return nil, err
	}
	return r.file.Copy()
}
