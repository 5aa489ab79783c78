// Package cluster lets several controllers share an etcd. They elect the active
// one there, and it keeps its store there, of which each has a copy in its own file.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// leaseTime is most of a takeover. If etcd's own leader died too, its election comes first, and the lease starts again.
	leaseTime = 4 * time.Second
	// A beat renews the lease, and asks who leads. A member that is late with it is left for another.
	beatInterval = 400 * time.Millisecond
	beatTime     = time.Second
)

// Candidate tells people where a controller is.
type Candidate struct {
	Host string `json:"host"`
	HTTP string `json:"http"`
	// Notice tells what lately became of its store.
	Notice string `json:"notice,omitempty"`
}

// LeaderKey is one win of the election. etcd refuses a write that names a leader key which has been lost. The zero value is none.
type LeaderKey struct {
	key     string
	created int64
}

// Standing is what a controller knows of the election. At most one of LeaderKey, Rival and Fault is set.
type Standing struct {
	LeaderKey LeaderKey
	Rival     *Candidate
	// Fault says why nothing has been heard from etcd for as long as a lease lasts.
	Fault error
	// Notices are those of all candidates. Only the one that is elected has them.
	Notices []string

	// place is the name of the controller's key in the queue.
	place string
}

// Elected reports whether the controller is the active one.
func (s Standing) Elected() bool { return s.LeaderKey != LeaderKey{} }

// Member is one controller's part in the election. It is safe for concurrent use.
type Member struct {
	// Beats has a value when there may be news.
	Beats chan struct{}

	settings configs.Etcd
	box      box
	// lease belongs to Run. It outlives a connection, and so does the leader key that hangs on it.
	lease clientv3.LeaseID

	mu sync.Mutex // guards the rest
	// client is nil between connections.
	client   *clientv3.Client
	standing Standing
	// heard is when the last beat that succeeded began.
	heard time.Time
	fault error
	self  Candidate
	// told is when its notice was set.
	told time.Time
}

// NewMember checks the files that the settings name. It does not need etcd to be up.
func NewMember(settings configs.Etcd, key wire.PrivateKey, self Candidate) (*Member, error) {
	_, err := credentials(settings)
	if errors.Is(err, os.ErrPermission) {
		err = fmt.Errorf("%w; the packaged service is given only etcd-ca.pem, etcd-cert.pem, etcd-key.pem and etcd-password, from /etc/copse", err)
	}
	return &Member{
		Beats: make(chan struct{}, 1), settings: settings, box: newBox(key), self: self,
		heard: time.Now(), fault: explain(context.DeadlineExceeded),
	}, err
}

// Standing returns the latest news, unless it is too old to trust.
func (m *Member) Standing() Standing {
	m.mu.Lock()
	defer m.mu.Unlock()
	if time.Since(m.heard) >= leaseTime {
		return Standing{Fault: unavailable(m.fault)}
	}
	return m.standing
}

func unavailable(cause error) error {
	return fmt.Errorf("etcd is unavailable, so %w: %w", store.ErrUnavailable, cause)
}

func (m *Member) fail(cause error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.client, m.fault = nil, cause
}

// connection waits out a move to another member of etcd, but not an outage.
func (m *Member) connection(ctx context.Context) (*clientv3.Client, error) {
	for {
		m.mu.Lock()
		client, fault, lapsed := m.client, m.fault, time.Since(m.heard) >= leaseTime
		m.mu.Unlock()
		switch {
		case lapsed || ctx.Err() != nil:
			return nil, unavailable(fault)
		case client != nil:
			return client, nil
		}
		pause(ctx, 20*time.Millisecond)
	}
}

// Run stands for election until ctx ends, and then makes way. It fails only if etcd holds what this controller cannot use.
// While fit reports false, any other controller goes first.
func (m *Member) Run(ctx context.Context, fit func() bool) error {
	for ctx.Err() == nil {
		client, err := m.connect(ctx)
		if err == nil {
			err = m.stand(ctx, client, fit)
			m.fail(explain(err))
			if ctx.Err() != nil || errors.Is(err, errForeign) {
				m.makeWay(client)
			}
			_ = client.Close()
		}
		if errors.Is(err, errForeign) {
			return err
		}
		pause(ctx, redialTime/2)
	}
	return nil
}

// makeWay spares the standby the wait for the lease to run out.
func (m *Member) makeWay(client *clientv3.Client) {
	ctx, cancel := context.WithTimeout(client.Ctx(), beatTime)
	defer cancel()
	_, _ = client.Revoke(ctx, m.lease) // if this fails, it does run out
}

// hear takes the result of a beat.
func (m *Member) hear(client *clientv3.Client, standing Standing, began time.Time) {
	standing.place = m.placeName()
	m.mu.Lock()
	m.client, m.standing, m.heard, m.fault = client, standing, began, explain(context.DeadlineExceeded)
	m.mu.Unlock()
	select {
	case m.Beats <- struct{}{}:
	default:
	}
}

func (m *Member) placeName() string { return fmt.Sprintf("%s/%x", m.electionName(), m.lease) }

// tell has the active controller show a notice, whichever that is.
func (m *Member) tell(notice string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.self.Notice, m.told = notice, time.Now()
}

func (m *Member) describe() Candidate {
	m.mu.Lock()
	defer m.mu.Unlock()
	if time.Since(m.told) >= journal.NoticeTime {
		m.self.Notice = ""
	}
	return m.self
}
