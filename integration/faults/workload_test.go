//go:build faults

package faults

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

const (
	clients = 6
	// Each fault gets new plugins, which keeps the histories to check short.
	pluginsPerEpoch = 2
	// One client gives up before it can fail over, so that the history has unknown outcomes.
	patience, impatience = 4 * time.Second, 700 * time.Millisecond
)

// workload is the concurrent clients and their history.
type workload struct {
	*system
	began  time.Time
	epoch  atomic.Int64
	serial atomic.Int64
	// calling is held for reading during each client's call.
	calling sync.RWMutex

	mu      sync.Mutex
	history []porcupine.Operation
	// latest holds recent credentials of each plugin, to aim reads and deletions at.
	latest   map[string][]string
	surprise []string
}

// undone is the epoch of the calls that a restore may take back. They stay out of the history.
const undone = 1_000_000

// moveTo returns when no client waits for a call of the earlier epoch.
func (w *workload) moveTo(epoch int64) {
	w.calling.Lock()
	defer w.calling.Unlock()
	w.epoch.Store(epoch)
}

func pluginName(epoch int64, i int) string { return fmt.Sprintf("e%d-p%d", epoch, i) }

func (w *workload) runClient(
	ctx context.Context, admin, proxy *client.Client, random *rand.Rand, timeout time.Duration,
) {
	verbs := []verb{
		create, create,
		rotate, rotate, rotate,
		deletePlugin,
		deleteCredential, deleteCredential,
		list,
		read,
	}
	for ; ctx.Err() == nil; time.Sleep(time.Duration(random.IntN(30)) * time.Millisecond) {
		w.calling.RLock()
		c := call{
			verb:   verbs[random.IntN(len(verbs))],
			plugin: pluginName(w.epoch.Load(), random.IntN(pluginsPerEpoch)),
		}
		c.credential = fmt.Sprintf("%s-c%d", c.plugin, w.serial.Add(1))
		w.mu.Lock()
		if recent := w.latest[c.plugin]; c.adds() {
			w.latest[c.plugin] = append(recent[max(len(recent)-3, 0):], c.credential)
		} else if len(recent) > 0 {
			c.credential = recent[random.IntN(len(recent))]
		}
		w.mu.Unlock()
		w.record(admin, proxy, c, timeout)
		w.calling.RUnlock()
	}
}

func (w *workload) record(admin, proxy *client.Client, c call, timeout time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	op := porcupine.Operation{Input: c, Call: int64(time.Since(w.began))}
	value, err := w.send(ctx, admin, proxy, c)
	op.Return = int64(time.Since(w.began))

	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case err == nil:
		op.Output = outcome{"ok", value}
	case trace.IsNotFound(err):
		op.Output = outcome{result: "not found"}
	case trace.IsAlreadyExists(err):
		op.Output = outcome{result: "exists"}
	case strings.Contains(err.Error(), "store is full"):
		return // It claims to have changed nothing. If it did, later calls will not fit.
	case trace.IsLimitExceeded(err):
		op.Output = outcome{result: "too many"}
	case !trace.IsConnectionProblem(err):
		w.surprise = append(w.surprise, fmt.Sprintf("%v failed with: %v", c, err))
		return
	case c.verb == list || c.verb == read:
		return
	default:
		op.Output, op.Return = unknown, math.MaxInt64
	}
	if !strings.HasPrefix(c.plugin, fmt.Sprintf("e%d-", undone)) {
		w.history = append(w.history, op)
	}
}

func (w *workload) send(ctx context.Context, admin, proxy *client.Client, c call) (value string, err error) {
	credential := testkit.Token(c.credential, secretOf(c.credential))
	switch c.verb {
	case create:
		w.okta.Accept(secretOf(c.credential))
		_, err = proxy.CreatePlugin(ctx, types.PluginRequest{
			Plugin: types.Plugin{
				Metadata: types.Metadata{Name: c.plugin},
				Spec:     types.PluginSpec{Type: "okta", Settings: w.okta.Settings(w.oktaURL)},
			},
			Credentials: []types.PluginStaticCredentials{credential},
			Options:     types.WriteOptions{NoCheck: true},
		})
	case rotate:
		w.okta.Accept(secretOf(c.credential))
		// Both ways, as the checked and the unchecked write read the store differently.
		options := types.WriteOptions{NoCheck: w.serial.Load()%2 == 0}
		_, err = proxy.CreatePluginStaticCredentials(ctx, c.plugin, credential, options)
	case deletePlugin:
		err = proxy.DeletePlugin(ctx, c.plugin)
	case deleteCredential:
		err = proxy.DeletePluginStaticCredentials(ctx, c.credential)
	case read:
		credential, err = admin.GetPluginStaticCredentials(ctx, c.credential)
		value = credential.Spec.Credentials.APIToken.Reveal()
	case list:
		var infos []types.CredentialInfo
		infos, _, err = proxy.ListPluginStaticCredentials(ctx, types.CredentialQuery{Plugin: c.plugin})
		for _, info := range infos {
			value = strings.TrimSpace(listed(info.Metadata.Name, info.Sequence) + " " + value)
		}
	}
	return value, err
}
