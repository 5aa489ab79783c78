// Package cluster lets several controllers share an etcd. They elect the active
// one there, and it keeps its store there, of which each has a copy in its own file.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/copse-mesh/copse/configs"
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
}

// Elected reports whether the controller is the active one.
func (s Standing) Elected() bool { return s.LeaderKey != LeaderKey{} }

// Member is one controller's part in the election. It is safe for concurrent use.
type Member struct {
	// Beats has a value when there may be news.
	Beats chan struct{}

	settings configs.Etcd
	box      box
	self     Candidate
	// lease belongs to Run. It outlives a connection, and so does the leader key that hangs on it.
	lease clientv3.LeaseID

	mu sync.Mutex // guards the rest
	// client is nil between connections.
	client   *clientv3.Client
	standing Standing
	// heard is when the last beat that succeeded began.
	heard time.Time
	fault error
}

// NewMember checks the files that the settings name. It does not need etcd to be up.
func NewMember(settings configs.Etcd, key wire.PrivateKey, self Candidate) (*Member, error) {
	_, err := credentials(settings)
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
func (m *Member) Run(ctx context.Context) error {
	for ctx.Err() == nil {
		client, err := m.connect(ctx)
		if err == nil {
			err = m.stand(ctx, client)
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

// stand campaigns over one connection, until that fails or the candidacy is lost.
func (m *Member) stand(ctx context.Context, client *clientv3.Client) error {
	if err := m.renew(ctx, client); err != nil {
		return err
	}
	session, err := concurrency.NewSession(client, concurrency.WithLease(m.lease))
	if err != nil {
		return err
	}
	election := concurrency.NewElection(session, m.electionName())
	// A campaign that is cancelled resigns. This one ends with the client instead, and the next connection takes it up.
	result := make(chan error, 1)
	go func() { result <- election.Campaign(client.Ctx(), sealJSON(m.box, m.electionName(), m.self)) }()

	for won := false; ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case err := <-result:
			if won = true; err != nil {
				return err
			}
		case <-time.After(beatInterval):
		}
		if err := m.beat(ctx, client, election, won); err != nil {
			return err
		}
	}
}

func (m *Member) electionName() string { return m.settings.Prefix + "election" }

func (m *Member) renew(ctx context.Context, client *clientv3.Client) error {
	ctx, cancel := context.WithTimeout(ctx, dialTime)
	defer cancel()
	if m.lease != clientv3.NoLease {
		if _, err := client.KeepAliveOnce(ctx, m.lease); !errors.Is(err, rpctypes.ErrLeaseNotFound) {
			return err
		}
	}
	granted, err := client.Grant(ctx, int64(leaseTime.Seconds()))
	if err == nil {
		m.lease = granted.ID
	}
	return err
}

var errUnseated = errors.New("this controller's place in the election was lost")

func (m *Member) beat(ctx context.Context, client *clientv3.Client, election *concurrency.Election, won bool) error {
	began := time.Now()
	ctx, cancel := context.WithTimeout(ctx, beatTime)
	defer cancel()
	if _, err := client.KeepAliveOnce(ctx, m.lease); err != nil {
		return err
	}
	answer, err := election.Leader(ctx)
	switch {
	case errors.Is(err, concurrency.ErrElectionNoLeader) && !won:
		return nil
	case err != nil:
		return err
	}
	var standing Standing
	switch leader := answer.Kvs[0]; {
	case clientv3.LeaseID(leader.Lease) == m.lease:
		standing.LeaderKey = LeaderKey{string(leader.Key), leader.CreateRevision}
	case won:
		return errUnseated
	default:
		rival, err := openJSON[Candidate](m.box, m.electionName(), leader.Value)
		if err != nil {
			return err
		}
		standing.Rival = &rival
	}
	m.mu.Lock()
	m.client, m.standing, m.heard, m.fault = client, standing, began, explain(context.DeadlineExceeded)
	m.mu.Unlock()
	select {
	case m.Beats <- struct{}{}:
	default:
	}
	return nil
}
