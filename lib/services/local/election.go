package local

import (
	"context"
	"errors"
	"time"

	"github.com/gravitational/trace"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// Leases run in etcd's real time. A leader that has not confirmed its lease for
// leaseTrust ends its term, which leaves it four seconds to stop its plugins
// before etcd can expire the lease and let another server in.
const (
	leaseSeconds = 10
	leaseTrust   = 6 * time.Second
	leaseRenewal = time.Second
	leaseCall    = 1500 * time.Millisecond
)

// Lead campaigns until ctx ends, and calls lead for each term that it wins.
// lead gets a context that ends with the term, and a view of the store that
// refuses all writes once another server could have taken over.
func (s *Store) Lead(ctx context.Context, lead func(ctx context.Context, fenced *Store)) {
	warned := false
	for ctx.Err() == nil {
		err := s.campaign(ctx, lead)
		if err != nil && ctx.Err() == nil {
			if !warned {
				s.Log.WithError(err).Warn("Cannot stand for election as the plugin manager.")
			}
			pause(ctx)
		}
		warned = err != nil
	}
}

func (s *Store) campaign(ctx context.Context, lead func(context.Context, *Store)) error {
	// Short calls, as a member that hangs must not use up the time for a takeover.
	call, cancel := context.WithTimeout(ctx, leaseCall)
	defer cancel()
	found, revision, err := s.getAll(call, s.opGet(leaderKey))
	if err != nil {
		return trace.Wrap(err)
	}
	if len(found[0]) > 0 {
		s.awaitChange(ctx, 2*time.Second, revision, leaderKey)
		return nil
	}

	asked := time.Now()
	lease, err := s.Client.Grant(call, leaseSeconds)
	if err != nil {
		return etcdError(ctx, err)
	}
	defer s.revoke(ctx, lease.ID)
	key := s.Prefix + leaderKey
	reply, err := s.do(call, clientv3.OpTxn(
		[]clientv3.Cmp{clientv3.Compare(clientv3.CreateRevision(key), "=", 0)},
		[]clientv3.Op{clientv3.OpPut(key, "", clientv3.WithLease(lease.ID))}, nil))
	if err != nil || !reply.Txn().Succeeded {
		return trace.Wrap(err)
	}
	elected := reply.Txn().Header.Revision

	term, endTerm := context.WithCancel(ctx)
	defer endTerm()
	distrust := time.AfterFunc(time.Until(asked.Add(leaseTrust)), endTerm)
	defer distrust.Stop()
	renewing := make(chan struct{})
	go func() {
		defer close(renewing)
		defer endTerm()
		s.renew(term, lease.ID, elected, distrust)
	}()
	lead(term, &Store{shared: s.shared, fence: []clientv3.Cmp{clientv3.Compare(clientv3.CreateRevision(key), "=", elected)}})
	endTerm()
	<-renewing
	return nil
}

// renew puts off distrust with each confirmation, and returns when the lease or
// the key is known to be gone.
func (s *Store) renew(term context.Context, lease clientv3.LeaseID, elected int64, distrust *time.Timer) {
	ticker := time.NewTicker(leaseRenewal)
	defer ticker.Stop()
	for {
		select {
		case <-term.Done():
			return
		case <-ticker.C:
		}
		asked := time.Now()
		call, cancel := context.WithTimeout(term, leaseCall)
		_, err := s.Client.KeepAliveOnce(call, lease)
		var kv keyValue
		if err == nil {
			// Only a read through the quorum shows that the member that renewed still has a say.
			kv, err = s.get(call, leaderKey)
		}
		cancel()
		switch {
		case errors.Is(err, rpctypes.ErrLeaseNotFound), err == nil && kv.GetCreateRevision() != elected:
			return
		case err == nil:
			distrust.Reset(time.Until(asked.Add(leaseTrust)))
		}
	}
}

// revoke hands over at once. If it fails, the lease runs out.
func (s *Store) revoke(ctx context.Context, lease clientv3.LeaseID) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaseCall)
	defer cancel()
	if _, err := s.Client.Revoke(ctx, lease); err != nil {
		s.Log.WithError(err).Debug("The manager's lease was not revoked, and will run out.")
	}
}
