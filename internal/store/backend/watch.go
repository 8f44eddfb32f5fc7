package backend

import (
	"context"
	"time"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// WatchNames calls listed with the names of all records in dir, and then changed
// for each write or deletion there. It returns when the watch ends, as it does
// when etcd compacts past it.
func (b *Backend) WatchNames(
	ctx context.Context, dir string, listed func(names []string), changed func(name string),
) error {
	revision, err := b.Revision(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	var names []string
	collect := func(record Record) error {
		names = append(names, record.Name(dir))
		return nil
	}
	err = b.Scan(ctx, Within(dir), collect, clientv3.WithKeysOnly(), AtRevision(revision))
	if err != nil {
		return trace.Wrap(err)
	}
	listed(names)

	ctx, cancel := context.WithCancel(clientv3.WithRequireLeader(ctx))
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

// AwaitPut returns when a key in dir is written after revision, when the watch
// ends for any reason, or after limit.
func (b *Backend) AwaitPut(ctx context.Context, dir string, revision int64, limit time.Duration) {
	b.awaitChange(ctx, dir, revision, limit, clientv3.WithPrefix(), clientv3.WithFilterDelete())
}

// awaitChange is [Backend.AwaitPut] for whatever key and opts select.
func (b *Backend) awaitChange(
	ctx context.Context, key string, revision int64, limit time.Duration, opts ...clientv3.OpOption,
) {
	ctx, cancel := context.WithTimeout(clientv3.WithRequireLeader(ctx), limit)
	defer cancel()
	reply := <-b.Client.Watch(ctx, b.Prefix+key, append(opts, clientv3.WithRev(revision+1))...)
	if len(reply.Events) == 0 {
		Pause(ctx) // A watch that fails at once must not make the caller spin.
	}
}
