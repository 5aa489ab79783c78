package cluster

import (
	"context"
	"errors"
	"slices"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// Candidates form a queue, as in etcd's own recipe, which released controllers use.
// Each has a key that hangs on its lease, and the one whose key is the oldest leads.

func (m *Member) electionName() string { return m.settings.Prefix + "election" }

func (m *Member) readQueue(ctx context.Context, client *clientv3.Client) ([]*mvccpb.KeyValue, error) {
	answer, err := get(ctx, client, m.electionName()+"/", clientv3.WithPrefix(), clientv3.WithSort(clientv3.SortByCreateRevision, clientv3.SortAscend))
	if err != nil {
		return nil, err
	}
	return answer.Kvs, nil
}

// stand campaigns over one connection, until that fails or the lease is lost.
func (m *Member) stand(ctx context.Context, client *clientv3.Client, fit func() bool) error {
	// All renewals share one stream, as etcd's client logs in for each that it opens.
	streaming, hangUp := context.WithCancel(ctx)
	defer hangUp()
	within := func(limit time.Duration, step func() error) error {
		late := time.AfterFunc(limit, hangUp)
		defer late.Stop()
		return step()
	}
	var renewals etcdserverpb.Lease_LeaseKeepAliveClient
	err := within(dialTime, func() (err error) {
		if renewals, err = etcdserverpb.NewLeaseClient(client.ActiveConnection()).LeaseKeepAlive(streaming); err != nil {
			return err
		}
		return m.secureLease(streaming, client, renewals)
	})
	for err == nil {
		began := time.Now()
		err = within(beatTime, func() error {
			if err := m.renew(renewals); err != nil {
				return err
			}
			standing, err := m.campaign(streaming, client, fit())
			if err == nil {
				m.hear(client, standing, began)
			}
			return err
		})
		if err == nil {
			pause(ctx, beatInterval)
		}
	}
	return clientv3.ContextError(streaming, err)
}

// secureLease renews the lease of an earlier connection, or takes a new one.
func (m *Member) secureLease(ctx context.Context, client *clientv3.Client, renewals etcdserverpb.Lease_LeaseKeepAliveClient) error {
	if m.lease != clientv3.NoLease {
		if err := m.renew(renewals); !errors.Is(err, rpctypes.ErrLeaseNotFound) {
			return err
		}
	}
	granted, err := client.Grant(ctx, int64(leaseTime.Seconds()))
	if err == nil {
		m.lease = granted.ID
	}
	return err
}

func (m *Member) renew(renewals etcdserverpb.Lease_LeaseKeepAliveClient) error {
	_ = renewals.Send(&etcdserverpb.LeaseKeepAliveRequest{ID: int64(m.lease)}) // Recv gives the cause of a failure
	answer, err := renewals.Recv()
	if err == nil && answer.TTL <= 0 {
		return rpctypes.ErrLeaseNotFound
	}
	return err
}

// campaign keeps the controller's place in the queue, and reads who leads. One that is unfit stands only if nobody else does.
func (m *Member) campaign(ctx context.Context, client *clientv3.Client, fit bool) (Standing, error) {
	self, name := m.describe(), m.placeName()
	for {
		queue, err := m.readQueue(ctx, client)
		if err != nil {
			return Standing{}, err
		}
		candidates := make([]Candidate, len(queue))
		for i, entry := range queue {
			if candidates[i], err = openJSON[Candidate](m.box, m.electionName(), entry.Value); err != nil {
				return Standing{}, err
			}
		}
		place := slices.IndexFunc(queue, func(entry *mvccpb.KeyValue) bool { return string(entry.Key) == name })
		alone := len(queue) == 0 || len(queue) == 1 && place == 0
		switch stands := fit || alone; {
		case stands && (place < 0 || candidates[place] != self):
			_, err = client.Put(ctx, name, sealJSON(m.box, m.electionName(), self), clientv3.WithLease(m.lease))
		case !stands && place >= 0:
			_, err = client.Delete(ctx, name)
		case place == 0:
			return Standing{LeaderKey: LeaderKey{name, queue[0].CreateRevision}, Notices: notices(candidates)}, nil
		default:
			return Standing{Rival: &candidates[0]}, nil
		}
		if err != nil {
			return Standing{}, err
		}
	}
}

func notices(candidates []Candidate) (texts []string) {
	for _, c := range candidates {
		if c.Notice != "" {
			texts = append(texts, "on "+c.Host+": "+c.Notice)
		}
	}
	return texts
}

// jumpQueue sends all who are ahead of this controller to the back. It does nothing while this one has no place.
func (m *Member) jumpQueue(ctx context.Context, client *clientv3.Client, place string) error {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	queue, err := m.readQueue(ctx, client)
	ahead := slices.IndexFunc(queue, func(entry *mvccpb.KeyValue) bool { return string(entry.Key) == place })
	if err != nil || ahead <= 0 {
		return err
	}
	var steps []clientv3.Op
	for _, entry := range queue[:ahead] {
		steps = append(steps, clientv3.OpDelete(string(entry.Key)))
	}
	_, err = client.Txn(ctx).Then(steps...).Commit()
	return err
}
