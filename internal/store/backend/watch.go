package backend

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/metadata"
)

// WatchNames calls listed with the names of all records in dir, and then changed
// for each write or deletion there. It returns when the watch ends, as it does
// when etcd compacts past it.
func (b *Backend) WatchNames(
	ctx context.Context, dir string, listed func(names []string), changed func(name string),
) error {
	era := b.Era()
	revision, err := b.Revision(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	var names []string
	collect := func(record Record) error {
		names = append(names, record.Name(dir))
		return nil
	}
	err = b.Scan(ctx, Within(dir), collect, KeysOnly(), AtRevision(revision))
	if err != nil {
		return trace.Wrap(err)
	}
	listed(names)

	ctx, cancel := era.Limit(onOwnStream(ctx))
	defer cancel()
	watch := b.Client.Watch(ctx, b.Prefix+dir, clientv3.WithPrefix(), clientv3.WithRev(revision+1))
	for reply := range watch {
		if err := reply.Err(); err != nil {
			return trace.Wrap(err)
		}
		for _, event := range reply.Events {
			changed(b.record(event.Kv).Name(dir))
		}
	}
	return nil
}

// onOwnStream keeps a watch from joining the stream of an earlier one. A stream
// carries the token that it was opened with, and etcd refuses new watches on it
// once that has expired.
func onOwnStream(ctx context.Context) context.Context {
	return metadata.AppendToOutgoingContext(clientv3.WithRequireLeader(ctx), "plugsafe-watch", rand.Text())
}

// Bell rings when some keys may have changed. It has one listener.
type Bell struct{ rung chan struct{} }

// Wait returns if the bell has rung since the last wait, when it rings, or after limit.
func (bell *Bell) Wait(ctx context.Context, limit time.Duration) {
	timer := time.NewTimer(limit)
	defer timer.Stop()
	select {
	case <-bell.rung:
	case <-timer.C:
	case <-ctx.Done():
	}
}

func (bell *Bell) ring() {
	select {
	case bell.rung <- struct{}{}:
	default: // It has not been heard yet.
	}
}

// WatchPuts returns a bell for the writes in dir, which works until ctx ends.
func (b *Backend) WatchPuts(ctx context.Context, dir string) *Bell {
	return b.watch(ctx, dir, clientv3.WithPrefix(), clientv3.WithFilterDelete())
}

// watch keeps one watch open, and replaces it when it ends. Each new one rings, for
// what it may have missed.
func (b *Backend) watch(ctx context.Context, key string, opts ...clientv3.OpOption) *Bell {
	bell := &Bell{rung: make(chan struct{}, 1)}
	opts = append(opts, clientv3.WithCreatedNotify())
	go func() {
		for failures := 0; ctx.Err() == nil; Pause(ctx) {
			worked, err := b.ringFor(ctx, bell, key, opts)
			if worked {
				failures = 0
				continue
			}
			failures++
			if failures == failuresToWarn {
				b.Log.WithError(err).Warnf("Cannot watch %s in etcd, so changes are noticed late.", key)
			}
		}
	}()
	return bell
}

// failuresToWarn is more than an election in etcd causes.
const failuresToWarn = 20

func (b *Backend) ringFor(
	ctx context.Context, bell *Bell, key string, opts []clientv3.OpOption,
) (worked bool, _ error) {
	ctx, cancel := b.Era().Limit(onOwnStream(ctx))
	defer cancel()
	for reply := range b.Client.Watch(ctx, b.Prefix+key, opts...) {
		if err := reply.Err(); err != nil {
			return worked, trace.Wrap(err)
		}
		worked = true
		bell.ring()
	}
	return worked, nil
}
