package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/copse-mesh/copse/controller/internal/store"
)

// The log starts again from a snapshot once it has doubled, and is not tiny, or has many pieces.
const (
	tinyLog   = 256 << 10
	maxPieces = 2000
)

// Replica keeps a controller's own file a copy of the store in etcd. It is safe for concurrent use.
type Replica struct {
	member *Member
	file   *store.Store
	log    *slog.Logger

	mu sync.Mutex // guards the rest, and the writer's fields
	// at is the log that the file holds, but for the writes that are pending as the disk refused them.
	at      sighting
	pending []store.State
	// writer alone may write.
	writer *Writer
}

// NewReplica returns a replica that has yet to read etcd.
func NewReplica(member *Member, file *store.Store, log *slog.Logger) *Replica {
	return &Replica{member: member, file: file, log: log}
}

// Hopeless reports whether an error will outlast any number of attempts.
func Hopeless(err error) bool { return errors.Is(err, errForeign) }

// Follow brings the file up to date, and ends the last writer's right to write.
func (r *Replica) Follow(ctx context.Context) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, err := r.follow(ctx); err != nil {
		return err
	}
	health := r.file.Check()
	if health.Notice != "" {
		r.log.Warn(health.Notice)
	}
	return health.Fault
}

func (r *Replica) follow(ctx context.Context) (*clientv3.Client, error) {
	r.writer = nil
	client, err := r.member.connection(ctx)
	if err != nil {
		return nil, err
	}
	now, err := r.member.readHead(ctx, client)
	if err == nil {
		err = r.flush()
	}
	switch {
	case err != nil:
		return nil, err
	case now.Generation == 0 || now.head == r.at.head:
		r.at = now
		return client, nil
	}
	from := r.at.Pieces
	// Another writer may have started from an etcd that was restored to an earlier time.
	if now.Generation != r.at.Generation || now.Writer != r.at.Writer || now.Pieces <= from {
		from = 0
	}
	writes, err := r.member.readLog(ctx, client, now, from)
	if err == nil && from == 0 {
		err = r.keepOwn(writes[len(writes)-1].Meta)
	}
	if err == nil {
		err = r.file.Mirror(writes, from == 0)
	}
	if err != nil {
		return nil, err
	}
	r.at = now
	return client, nil
}

// keepOwn sets aside a file that is about to be overwritten, if it may hold what etcd does not.
func (r *Replica) keepOwn(shared store.Meta) error {
	own, mirrored := r.file.Read()
	if len(own.Nodes) == 0 || mirrored && own.Meta.Series == shared.Series {
		return nil
	}
	name, err := r.file.KeepCopy(time.Now().UTC().Format(".before-etcd-20060102-150405"))
	if err != nil {
		return fmt.Errorf("set the store aside: %w", err)
	}
	r.log.Warn("etcd already holds a store, so this controller's own was set aside; to use that instead, restore it as a backup", "file", name)
	return nil
}

func (r *Replica) flush() error {
	if len(r.pending) == 0 {
		return nil
	}
	err := r.file.Mirror(r.pending, false)
	if err == nil {
		r.pending = nil
	}
	return err
}

// Take returns all that the store holds, and the means to write it while the leader key is held.
// If etcd holds no store, the controller's own file moves in.
func (r *Replica) Take(ctx context.Context, leaderKey LeaderKey) (*Writer, store.State, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	client, err := r.follow(ctx)
	if err != nil {
		return nil, store.State{}, err
	}
	state, _ := r.file.Read()
	w := &Writer{replica: r, id: randomID(), leaderKey: leaderKey}
	if r.at.Generation == 0 {
		if err := w.commit(ctx, client, store.State{Meta: state.Meta}); err != nil {
			return nil, state, err
		}
		r.log.Info("moved the store into etcd", "nodes", len(state.Nodes))
	}
	r.writer = w
	return w, state, nil
}

func randomID() uint64 { return 1 + rand.Uint64N(math.MaxUint64) }

// Writer is the store of one term.
type Writer struct {
	replica   *Replica
	id        uint64
	leaderKey LeaderKey
	// doubt is set from when a write fails until another succeeds: etcd may hold it all the same.
	doubt atomic.Pointer[error]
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
	r := w.replica
	r.mu.Lock()
	defer r.mu.Unlock()
	client, err := r.member.connection(ctx)
	if err != nil {
		return false, err
	}
	now, err := r.member.readHead(ctx, client)
	if err != nil || now.Generation != 0 && now.Writer != w.id && now.head != r.at.head {
		return false, err
	}
	if w.leaderKey = leaderKey; now.written != r.at.written {
		w.doubt.Store(new(unavailable(errors.New("it has lost this controller's latest writes"))))
	}
	return true, nil
}

// Write commits the changes to etcd, all or none, and then copies them to the file.
func (w *Writer) Write(changes store.State) error {
	r := w.replica
	r.mu.Lock()
	defer r.mu.Unlock()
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
	now, err := r.member.extend(ctx, client, w.leaderKey, written, next, packed)
	if err != nil {
		w.doubt.Store(&err)
		return err
	}
	w.doubt.Store(nil)
	r.at, r.pending = now, append(r.pending, changes)
	_ = r.flush() // Check reports a failure, and tries again
	return nil
}

// Check looks at the controller's own file, without which it could not stand by or give a backup.
func (w *Writer) Check() store.Health {
	r := w.replica
	r.mu.Lock()
	defer r.mu.Unlock()
	health := r.file.Check()
	if err := cmp.Or(r.flush(), health.Fault); err != nil {
		health.Fault = fmt.Errorf("etcd has the store, but this controller's copy is at fault: %w", err)
	}
	return health
}

// Copy returns the controller's own file, so it works while etcd is away.
func (w *Writer) Copy() ([]byte, error) {
	r := w.replica
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.flush(); err != nil {
		return nil, err
	}
	return r.file.Copy()
}
