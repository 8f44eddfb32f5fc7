//go:build faults

package faults

import (
	"context"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

const (
	prefix    = layout.DefaultPrefix
	leaderKey = prefix + "leader"
	beacon    = "beacon"
)

// witness watches etcd for writes by a manager that no longer leads. A plugin
// called beacon syncs one user, whose name counts the vendor's replies: if the
// stored count ever goes back, an old leader has overwritten a newer one.
type witness struct {
	replies atomic.Int64
	stored  atomic.Int64
	// hold, if set, takes the next reply: it is sent a channel to close when the reply may go.
	hold atomic.Pointer[chan chan struct{}]
	stop func()

	mu       sync.Mutex
	problems []string
}

// ServeHTTP is the beacon's vendor.
func (w *witness) ServeHTTP(reply http.ResponseWriter, r *http.Request) {
	if !strings.HasSuffix(r.URL.RequestURI(), "/users?limit=200") {
		_, _ = fmt.Fprint(reply, "[]")
		return
	}
	count := w.replies.Add(1)
	if taker := w.hold.Swap(nil); taker != nil {
		release := make(chan struct{})
		*taker <- release
		<-release
	}
	_, _ = fmt.Fprintf(reply, `[{"id":"beacon","profile":{"login":"count=%d"}}]`, count)
}

func startWitness(s *system) *witness {
	w := &witness{}
	_, err := s.proxy.CreatePlugin(s.t.Context(), types.PluginRequest{
		Plugin: types.Plugin{
			Metadata: types.Metadata{Name: beacon},
			Spec: types.PluginSpec{
				Type:     "okta",
				Settings: map[string]string{"org_url": serve(s.t, w), "sync_interval": "1s"},
			},
		},
		Credentials: []types.PluginStaticCredentials{testkit.Token(beacon+"-1", secretOf(beacon+"-1"))},
	})
	require.NoError(s.t, err)
	w.resume(s)
	return w
}

// resume watches until the test ends or stop is called.
func (w *witness) resume(s *system) {
	ctx, cancel := context.WithCancel(s.t.Context())
	var watching sync.WaitGroup
	watching.Go(func() {
		for ctx.Err() == nil {
			w.watch(ctx, s.etcd.Client)
		}
	})
	w.stop = func() {
		cancel()
		watching.Wait()
	}
}

var storedCount = regexp.MustCompile(`count=(\d+)`)

// watch returns if it falls behind a compaction.
func (w *witness) watch(ctx context.Context, etcd *clientv3.Client) {
	leader, err := etcd.Get(ctx, leaderKey)
	if err != nil {
		return
	}
	led := len(leader.Kvs) > 0
	for batch := range etcd.Watch(ctx, prefix, clientv3.WithPrefix(), clientv3.WithRev(leader.Header.Revision+1)) {
		for _, event := range batch.Events {
			key := string(event.Kv.Key)
			put := event.Type == mvccpb.PUT
			if key == leaderKey {
				led = put
			}
			leadersOnly := strings.HasPrefix(key, prefix+"plugin_status/") ||
				strings.HasPrefix(key, prefix+"plugin_inventory/")
			if put && !led && leadersOnly {
				w.report("a stale leader wrote %s while nobody led", key)
			}
			if match := storedCount.FindSubmatch(event.Kv.Value); match != nil {
				if count, _ := strconv.ParseInt(string(match[1]), 10, 64); w.stored.Swap(count) > count {
					w.report("a stale leader overwrote the beacon with the older count %d", count)
				}
			}
		}
	}
}

func (w *witness) report(format string, args ...any) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.problems = append(w.problems, fmt.Sprintf(format, args...))
}
