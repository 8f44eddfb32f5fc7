package backend

import (
	"context"
	"sync"
	"time"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// Leases run in etcd's real time. A leader that has not confirmed its lease for
// leaseTrust ends its term, which leaves it four seconds to stop its plugins
// before etcd can expire the lease and let another server in.
const (
	leaseSeconds = 10
	leaseTrust   = 6 * time.Second
	leaseRenewal = time.Second
	// leaseCall is short, as a member that hangs must not use up the time for a takeover.
	leaseCall = 1500 * time.Millisecond
	// leaderRecheck bounds how long a candidate trusts a silent watch.
	leaderRecheck = 2 * time.Second
)

// LeadFunc does a leader's work. Its context ends with the term, and its view of
// the backend refuses all writes once another server could have taken over.
type LeadFunc func(term context.Context, fenced *Backend)

// mandate is one won election.
type mandate struct {
	era   *Era
	key   string
	lease clientv3.LeaseID
	// asked is a time before etcd granted the lease.
	asked time.Time
	// revision is the one that created the leader's key.
	revision int64
}

// Lead campaigns until ctx ends, and calls lead for each term that it wins.
func (b *Backend) Lead(ctx context.Context, lead LeadFunc) {
	leaderChanged := b.watch(ctx, layout.Leader, clientv3.WithPrefix()) // That covers the moved key too.
	warned := false
	for ctx.Err() == nil {
		err := b.campaign(ctx, leaderChanged, lead)
		if err != nil && ctx.Err() == nil {
			if !warned {
				b.Log.WithError(err).Warn("Cannot stand for election as the plugin manager.")
			}
			Pause(ctx)
		}
		warned = err != nil
	}
}

// campaign serves one term if the leader's key is free, and otherwise waits for it to change.
func (b *Backend) campaign(ctx context.Context, leaderChanged *Bell, lead LeadFunc) error {
	call, cancel := context.WithTimeout(ctx, leaseCall)
	defer cancel()
	key, taken, err := b.electionKey(call)
	if err != nil {
		return trace.Wrap(err)
	}
	if taken {
		leaderChanged.Wait(ctx, leaderRecheck)
		return nil
	}

	if err := b.LoadKeys(ctx); isShutOut(err) {
		leaderChanged.Wait(ctx, leaderRecheck)
		return trace.Wrap(err)
	}
	return trace.Wrap(b.claim(ctx, key, lead))
}

// claim serves one term, unless another server is faster.
func (b *Backend) claim(ctx context.Context, key string, lead LeadFunc) error {
	call, cancel := context.WithTimeout(ctx, leaseCall)
	defer cancel()
	m := mandate{era: b.Era(), key: key, asked: time.Now()}
	lease, err := b.Client.Grant(call, leaseSeconds)
	if err != nil {
		return etcdError(ctx, err)
	}
	defer b.revoke(ctx, lease.ID)
	isFree := b.createdAt(key, 0)
	claim := clientv3.OpPut(b.Prefix+key, "", clientv3.WithLease(lease.ID))
	reply, err := b.do(call, clientv3.OpTxn([]clientv3.Cmp{isFree}, []clientv3.Op{claim}, nil))
	if err != nil {
		return trace.Wrap(err)
	}
	if reply.Txn().Succeeded {
		m.lease = lease.ID
		m.revision = reply.Txn().Header.Revision
		b.serve(ctx, m, lead)
	}
	return nil
}

func (b *Backend) createdAt(key string, revision int64) clientv3.Cmp {
	return clientv3.Compare(clientv3.CreateRevision(b.Prefix+key), "=", revision)
}

// serve calls lead, and renews the mandate until that returns.
func (b *Backend) serve(ctx context.Context, m mandate, lead LeadFunc) {
	term, endTerm := m.era.Limit(ctx)
	distrust := time.AfterFunc(time.Until(m.asked.Add(leaseTrust)), endTerm)
	defer distrust.Stop()

	var renewing sync.WaitGroup
	defer renewing.Wait()
	defer endTerm()
	renewing.Go(func() {
		b.keepRenewing(term, m, distrust)
		endTerm()
	})
	lead(term, b.fencedBy(b.createdAt(m.key, m.revision)))
}

// keepRenewing puts off distrust with each renewal, and returns when the mandate
// is known to be lost.
func (b *Backend) keepRenewing(term context.Context, m mandate, distrust *time.Timer) {
	lease := &renewer{client: b.Client, lease: m.lease}
	defer lease.close()
	ticker := time.NewTicker(leaseRenewal)
	defer ticker.Stop()
	for {
		select {
		case <-term.Done():
			return
		case <-ticker.C:
		}
		asked := time.Now()
		holds, err := b.renew(term, m, lease)
		if err != nil {
			continue
		}
		if !holds {
			return
		}
		distrust.Reset(time.Until(asked.Add(leaseTrust)))
	}
}

// renew reports whether the mandate still holds. An error leaves that open.
func (b *Backend) renew(term context.Context, m mandate, lease *renewer) (bool, error) {
	call, cancel := context.WithTimeout(term, leaseCall)
	defer cancel()
	if exists, err := lease.renew(call); !exists {
		return false, trace.Wrap(err)
	}
	// Only a read through the quorum shows that the member that renewed still has a say.
	found, err := b.GetMany(call, m.key, layout.Keyring)
	if err != nil {
		return false, trace.Wrap(err)
	}
	leader, ring := found[0], found[1]
	// No plugin can run here without the data keys, and the server that has changed them has them.
	if _, err := b.adoptKeys(ring); isShutOut(err) {
		b.Log.WithError(err).Warn("This server leaves the plugins to another, as it cannot open the data keys.")
		return false, nil
	}
	return leader.Created == m.revision, nil
}

// revoke hands over at once. If it fails, the lease runs out.
func (b *Backend) revoke(ctx context.Context, lease clientv3.LeaseID) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaseCall)
	defer cancel()
	if _, err := b.Client.Revoke(ctx, lease); err != nil {
		b.Log.WithError(err).Debug("The manager's lease was not revoked, and will run out.")
	}
}
