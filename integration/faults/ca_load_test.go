//go:build faults

package faults

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
)

// keepCalling repeats call until stop or the end of the test, and fails the test if it ever fails.
func (r *caRotation) keepCalling(who string, call func(context.Context) error) (stop func()) {
	calls := new(atomic.Int64)
	r.calls[who] = calls
	ctx, cancel := context.WithCancel(r.t.Context())
	var caller sync.WaitGroup
	caller.Go(func() {
		for {
			err := call(ctx)
			if ctx.Err() != nil || !assert.NoError(r.t, err, who) {
				return
			}
			calls.Add(1)
			time.Sleep(10 * time.Millisecond)
		}
	})
	stop = sync.OnceFunc(func() {
		cancel()
		caller.Wait()
		delete(r.calls, who)
		r.t.Logf("%d calls of %s", calls.Load(), who)
	})
	r.t.Cleanup(stop)
	r.awaitProgress()
	return stop
}

// awaitProgress returns when every caller has got through again.
func (r *caRotation) awaitProgress() {
	for who, calls := range r.calls {
		before := calls.Load()
		r.await(who+" gets through", func() bool { return calls.Load() > before+1 || r.t.Failed() })
	}
}

func (r *caRotation) client(identity string) *client.Client {
	tlsConfig, err := client.LoadIdentity(identity)
	require.NoError(r.t, err)
	c, err := client.New(client.Config{Addrs: r.addrs(), TLS: tlsConfig})
	require.NoError(r.t, err)
	r.t.Cleanup(func() { _ = c.Close() })
	return c
}

// writer creates a plugin, and deletes it.
func (r *caRotation) writer(name, identity string) func(context.Context) error {
	c := r.client(identity)
	plugin := types.Plugin{Metadata: types.Metadata{Name: name}}
	plugin.Spec = types.PluginSpec{Type: "okta", Settings: r.okta.Settings(r.oktaURL)}
	req := types.PluginRequest{Plugin: plugin, Credentials: []types.PluginStaticCredentials{r.token(name)}}
	return func(ctx context.Context) error {
		if _, err := c.CreatePlugin(ctx, req); err != nil {
			return err
		}
		return c.DeletePlugin(ctx, name)
	}
}

// follower makes one call, which must last and skip nothing. Each use waits for its next event.
func (r *caRotation) follower(identity string) func(context.Context) error {
	c := r.client(identity)
	next := make(chan error, 1)
	tell := func(err error) {
		select {
		case next <- err:
		case <-r.t.Context().Done():
		}
	}
	var last int64
	go func() {
		tell(c.FollowEvents(r.t.Context(), 0, func(event types.Event) error {
			if last++; event.Sequence != last {
				return fmt.Errorf("event %d came in place of %d", event.Sequence, last)
			}
			select {
			case next <- nil:
			default: // The follower must keep up with the log, and not with the test.
			}
			return nil
		}))
	}()
	return func(ctx context.Context) error {
		select {
		case err := <-next:
			return err
		case <-ctx.Done():
			return nil
		}
	}
}

func (r *caRotation) lister(binary, identity string) func(context.Context) error {
	return func(ctx context.Context) error {
		_, err := r.command(ctx, binary, identity, "get", "plugins")
		return err
	}
}

// loneProxy calls the auth servers each time that it is asked whether it is ready.
type loneProxy struct {
	*etcdtest.Process
	diagAddr string
}

func (r *caRotation) startProxy(binary, name string) *loneProxy {
	p := &loneProxy{diagAddr: etcdtest.FreeAddr()}
	p.Process = &etcdtest.Process{Path: binary, Log: filepath.Join(r.t.TempDir(), "log"), Args: []string{
		"start", "--roles=proxy", "--web-addr=127.0.0.1:0", "--diag-addr=" + p.diagAddr,
		"--identity=" + r.file(name), "--auth-addr=" + strings.Join(r.addrs(), ","),
	}}
	require.NoError(r.t, p.Start())
	r.t.Cleanup(func() { _ = p.Stop(os.Kill) })
	r.await(name+" starts", func() bool { return strings.Contains(p.Output(), "is ready") })
	return p
}

func (p *loneProxy) ready(ctx context.Context) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+p.diagAddr+"/readyz", nil)
	if err != nil {
		return err
	}
	reply, err := http.DefaultClient.Do(req)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	if body, _ := io.ReadAll(reply.Body); reply.StatusCode != http.StatusOK {
		return errors.New(string(body))
	}
	return nil
}
