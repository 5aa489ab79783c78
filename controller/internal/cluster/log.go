package cluster

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/copse-mesh/copse/controller/internal/store"
)

// The store is kept in etcd as a log: all of it as one write, and then each later
// write, compressed and cut into pieces. etcd takes 128 operations and 1.5 MB in one
// transaction, and a plan may change 5,000 routers, so a key for each router could not
// be written all or none. Pieces count only once the head, a single key, takes them in.
//
//	PREFIX election/LEASE           a candidate
//	PREFIX head
//	PREFIX log/GENERATION/NUMBER    a piece
const (
	pieceSize = 256 << 10
	// piecesPerRead bounds the size of one answer.
	piecesPerRead = 64
	// requestTime is for each request: an order waits this long at most for an etcd that has just gone.
	requestTime = 3 * time.Second
)

// head says which pieces make up the log.
type head struct {
	// Format is the [store.Format] of the writes.
	Format int `json:"format"`
	// Generation changes when the log is started again from a snapshot. It is zero if there is no log.
	Generation uint64 `json:"generation"`
	Pieces     int    `json:"pieces"`
	// Writer names the term that last wrote.
	Writer uint64 `json:"writer"`
	// Size and SnapshotSize count bytes.
	Size         int `json:"size"`
	SnapshotSize int `json:"snapshot_size"`
}

// sighting is a head, with the revisions of etcd at which it was written and read.
type sighting struct {
	head
	written, read int64
}

func (m *Member) headName() string { return m.settings.Prefix + "head" }
func (m *Member) logName() string  { return m.settings.Prefix + "log/" }

func (m *Member) generationName(h head) string {
	return fmt.Sprintf("%s%016x/", m.logName(), h.Generation)
}

func (m *Member) pieceName(h head, number int) string {
	return fmt.Sprintf("%s%08d", m.generationName(h), number)
}

func get(ctx context.Context, client *clientv3.Client, key string, opts ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	return client.Get(ctx, key, opts...)
}

func (m *Member) readHead(ctx context.Context, client *clientv3.Client) (sighting, error) {
	answer, err := get(ctx, client, m.headName())
	if err != nil || len(answer.Kvs) == 0 {
		return sighting{}, err
	}
	h, err := openJSON[head](m.box, m.headName(), answer.Kvs[0].Value)
	if err == nil && h.Format > store.Format {
		err = fmt.Errorf("%w: it has format %d, and this release reads up to %d; upgrade copse", errForeign, h.Format, store.Format)
	}
	return sighting{h, answer.Kvs[0].ModRevision, answer.Header.Revision}, err
}

// readLog returns the writes from a piece on, as they stood when the head was read.
func (m *Member) readLog(ctx context.Context, client *clientv3.Client, s sighting, from int) ([]store.State, error) {
	var packed bytes.Buffer
	for ; from < s.Pieces; from += piecesPerRead {
		to := min(from+piecesPerRead, s.Pieces)
		answer, err := get(ctx, client, m.pieceName(s.head, from), clientv3.WithRange(m.pieceName(s.head, to)), clientv3.WithRev(s.read))
		if err != nil {
			return nil, err
		}
		if len(answer.Kvs) != to-from {
			return nil, fmt.Errorf("%w: keys are missing under %s; delete all under %s, and start the controllers again",
				errForeign, m.logName(), m.settings.Prefix)
		}
		for i, piece := range answer.Kvs {
			plain, err := m.box.open(m.pieceName(s.head, from+i), piece.Value)
			if err != nil {
				return nil, err
			}
			packed.Write(plain)
		}
	}
	stream, err := gzip.NewReader(&packed)
	if err != nil {
		return nil, err
	}
	return store.Decode(stream)
}

func pack(writes []store.State) ([]byte, error) {
	var packed bytes.Buffer
	stream, _ := gzip.NewWriterLevel(&packed, gzip.BestSpeed) // the level is valid
	err := errors.Join(store.Encode(stream, writes), stream.Close())
	return packed.Bytes(), err
}

var errDeposed = fmt.Errorf("this controller is no longer the active one in etcd, so %w", store.ErrUnavailable)

// extend adds packed writes to the log that next describes, and makes that the head. Each
// step needs the leader key to be held, and the head to be as it was last written: so neither a
// deposed controller nor a request that was long on its way can change anything.
func (m *Member) extend(ctx context.Context, client *clientv3.Client, leaderKey LeaderKey, written int64, next head, packed []byte) (sighting, error) {
	fence := []clientv3.Cmp{
		clientv3.Compare(clientv3.CreateRevision(leaderKey.key), "=", leaderKey.created),
		clientv3.Compare(clientv3.ModRevision(m.headName()), "=", written),
	}
	fresh, pieces := next.Pieces == 0, slices.Collect(slices.Chunk(packed, pieceSize))
	if next.Size += len(packed); fresh {
		next.SnapshotSize = next.Size
	}
	for i, piece := range pieces {
		name, last := m.pieceName(next, next.Pieces), i == len(pieces)-1
		next.Pieces++
		steps := []clientv3.Op{clientv3.OpPut(name, m.box.seal(name, piece))}
		if last {
			steps = append(steps, clientv3.OpPut(m.headName(), sealJSON(m.box, m.headName(), next)))
		}
		if own := m.generationName(next); last && fresh {
			steps = append(steps,
				clientv3.OpDelete(m.logName(), clientv3.WithRange(own)),
				clientv3.OpDelete(clientv3.GetPrefixRangeEnd(own), clientv3.WithRange(clientv3.GetPrefixRangeEnd(m.logName()))))
		}
		ctx, cancel := context.WithTimeout(ctx, requestTime)
		answer, err := client.Txn(ctx).If(fence...).Then(steps...).Commit()
		cancel()
		switch {
		case err != nil && last && !refused(err):
			return sighting{}, fmt.Errorf("etcd did not confirm a write, so %w: %w", store.ErrUnconfirmed, explain(err))
		case err != nil:
			return sighting{}, unavailable(explain(err))
		case !answer.Succeeded:
			return sighting{}, errDeposed
		}
		written = answer.Header.Revision
	}
	return sighting{next, written, written}, nil
}

// refused reports whether etcd said that it did nothing.
func refused(err error) bool {
	return errors.Is(err, rpctypes.ErrPermissionDenied) || errors.Is(err, rpctypes.ErrRequestTooLarge)
}
