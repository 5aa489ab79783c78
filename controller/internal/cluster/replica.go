package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/copse-mesh/copse/controller/internal/store"
)

// Layouts of the time, for the copies that are kept where two stores disagree.
const (
	ownSuffix    = ".before-etcd-20060102-150405"
	sharedSuffix = ".from-etcd-20060102-150405"
)

// Replica keeps a controller's own file a copy of the store in etcd. It belongs to one
// goroutine at a time: during a term, to the one that calls its [Writer].
type Replica struct {
	member *Member
	file   *store.Store
	log    *slog.Logger

	// at is the log that the file holds, but for the writes that are pending as the disk refused them.
	at      sighting
	pending []store.State
	// met is false until the file has been brought into line with etcd once.
	met bool
	// kept is the last disagreement of which there are copies, so that another attempt makes no more.
	kept struct {
		head
		notice string
	}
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
// If the file must replace what etcd holds, the controller goes to the head of the queue instead.
func (r *Replica) Follow(ctx context.Context) error {
	client, err := r.member.connection(ctx)
	if err != nil {
		return err
	}
	outdone, err := r.follow(ctx, client)
	if err != nil {
		return err
	}
	health := r.file.Check()
	if health.Notice != "" {
		r.log.Warn(health.Notice)
	}
	if outdone == nil || health.Fault != nil {
		return health.Fault
	}
	return r.member.jumpQueue(ctx, client, r.member.Standing().place)
}

// meeting is a store in etcd, and the verdict on the controller's own.
type meeting struct {
	sighting
	verdict
	own, shared store.State
}

// follow leaves the file alone, and returns the meeting, if the file prevails over etcd's store.
func (r *Replica) follow(ctx context.Context, client *clientv3.Client) (*meeting, error) {
	r.writer = nil
	now, err := r.member.readHead(ctx, client)
	if err == nil {
		err = r.flush()
	}
	switch {
	case err != nil:
		return nil, err
	case now.Generation == 0 || now.head == r.at.head:
		r.at = now
		return nil, nil
	}
	from := r.at.Pieces
	// Another writer may have started from an etcd that was restored to an earlier time.
	if now.Generation != r.at.Generation || now.Writer != r.at.Writer || now.Pieces <= from {
		from = 0
	}
	writes, err := r.member.readLog(ctx, client, now, from)
	if err != nil {
		return nil, err
	}
	notice := ""
	if from == 0 {
		own, origin := r.file.Read()
		m := &meeting{sighting: now, own: own, shared: store.Sum(writes)}
		if m.verdict = judge(own, origin, m.shared, !r.met); m.prevails {
			r.at = sighting{written: now.written}
			return m, nil
		}
		if notice, err = r.keep(m); err != nil {
			return nil, err
		}
	}
	if err := r.file.Mirror(writes, from == 0); err != nil {
		return nil, err
	}
	r.agree(notice)
	r.at = now
	return nil, nil
}

// keep makes copies before either store is changed, and returns what to tell the operator afterwards.
func (r *Replica) keep(m *meeting) (notice string, _ error) {
	if m.reason == "" {
		return "", nil
	}
	if r.kept.head == m.head {
		return r.kept.notice, nil
	}
	now, outcome := time.Now().UTC(), "this controller's own store was set aside"
	loser, err := r.file.Keep(m.own, now.Format(ownSuffix))
	if err == nil && m.prevails {
		outcome = "this controller's store replaced the one in etcd"
		loser, err = r.file.Keep(m.shared, now.Format(sharedSuffix))
	}
	if err != nil {
		return "", fmt.Errorf("this controller's store and etcd's differ, and no copy can be kept: %w", err)
	}
	r.kept.head = m.head
	r.kept.notice = fmt.Sprintf("%s, as %s. The store that is not in use is kept as %s; to use it, rename it to %s and restart this controller",
		outcome, m.reason, loser, r.file.RestorePath())
	return r.kept.notice, nil
}

// agree notes that the file and etcd now hold the same.
func (r *Replica) agree(notice string) {
	if r.met, r.kept.head = true, (head{}); notice != "" {
		r.member.tell(notice)
		r.log.Warn(notice)
	}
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
// The controller's own file moves in if etcd holds no store, or one that the file prevails over.
func (r *Replica) Take(ctx context.Context, leaderKey LeaderKey) (*Writer, store.State, error) {
	client, err := r.member.connection(ctx)
	if err != nil {
		return nil, store.State{}, err
	}
	outdone, err := r.follow(ctx, client)
	w := newWriter(r, leaderKey)
	if err == nil && r.at.Generation == 0 {
		err = r.moveIn(ctx, client, w, outdone)
	}
	if err == nil {
		err = r.file.Adopted()
	}
	if err != nil {
		return nil, store.State{}, err
	}
	r.writer = w
	state, _ := r.file.Read()
	return w, state, nil
}

func (r *Replica) moveIn(ctx context.Context, client *clientv3.Client, w *Writer, outdone *meeting) (err error) {
	notice := ""
	if outdone != nil {
		if notice, err = r.keep(outdone); err != nil {
			return err
		}
	}
	state, err := r.file.Adopt(time.Now())
	if err == nil {
		err = w.commit(ctx, client, store.State{Meta: state.Meta})
	}
	if err != nil {
		return err
	}
	r.agree(notice)
	r.log.Info("moved the store into etcd", "nodes", len(state.Nodes))
	return nil
}
