package auth_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/internal/util/files"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/authtest"
	"github.com/plugsafe/plugsafe/lib/events"
)

// caWorld is administered in process, so that no test depends on its own identity.
type caWorld struct {
	*testkit.World
	t     *testing.T
	admin *auth.ServerWithRoles
}

func newCAWorld(t *testing.T) *caWorld {
	t.Parallel()
	w := &caWorld{World: testkit.New(t, testkit.NoManager), t: t}
	w.admin = w.Server.WithRoles(auth.Caller{Name: "host", Role: types.RoleAdmin})
	return w
}

func (w *caWorld) issue(name string) certified {
	req := types.IdentityRequest{Name: name, Role: types.RoleEditor, TTL: 30 * day}
	return certify(w.t, w.World, w.admin.IssueIdentity, req)
}

// rotate leaves out the identities that every world begins with.
func (w *caWorld) rotate() {
	for _, name := range []string{"admin", "proxy"} {
		require.NoError(w.t, w.admin.RevokeIdentity(w.t.Context(), name))
	}
	require.NoError(w.t, w.admin.RotateCA(w.t.Context()))
}

func (w *caWorld) status() types.CAStatus {
	status, err := w.admin.GetCAStatus(w.t.Context())
	require.NoError(w.t, err)
	return status
}

func (w *caWorld) holders() map[string]types.OldCAReason {
	reasons := map[string]types.OldCAReason{}
	for _, holder := range w.status().Holders {
		reasons[holder.Name] = holder.Reason
	}
	return reasons
}

// awaitReason calls as c, which is the identity "ci", until that has been noted.
func (w *caWorld) awaitReason(c *client.Client, want types.OldCAReason) {
	w.t.Helper()
	isNoted := func() bool { return ping(w.t, c) == nil && w.holders()["ci"] == want }
	require.Eventually(w.t, isNoted, time.Minute, 10*time.Millisecond)
}

func (w *caWorld) finish(force bool) error {
	return w.admin.FinishCARotation(w.t.Context(), types.FinishCARequest{Force: force})
}

func (w *caWorld) events(eventType string) []types.Event {
	found, _, err := w.admin.SearchEvents(w.t.Context(), types.EventQuery{Type: eventType})
	require.NoError(w.t, err)
	return found
}

func TestBothCAsWorkOnEveryServerUntilTheRotationIsFinished(t *testing.T) {
	w := newCAWorld(t)
	other := authtest.New(t, w.Config)
	for range 2 { // The second round replaces a CA that was itself a successor.
		old := w.issue("ci")
		open := old.dial(t, other.Addr)
		require.NoError(t, ping(t, open))
		w.rotate()
		renewed := w.issue("ci")
		require.NotEqual(t, old.CA, renewed.CA)
		require.Equal(t, old.Store, renewed.Store)
		require.NoError(t, w.admin.RotateKeys(t.Context(), nil))
		for _, addr := range []string{other.Addr, w.Addr} {
			require.NoError(t, ping(t, old.dial(t, addr)))
			require.NoError(t, ping(t, renewed.dial(t, addr)))
		}
		stays := renewed.dial(t, other.Addr)
		w.awaitReason(stays, "")

		require.NoError(t, w.finish(false))
		require.True(t, trace.IsConnectionProblem(ping(t, open)), "it redials, and no longer knows the server")
		for _, addr := range []string{other.Addr, w.Addr} {
			require.ErrorContains(t, ping(t, old.dial(t, addr)), "unknown authority")
			require.NoError(t, ping(t, renewed.dial(t, addr)))
			trusting := old.tls()
			trusting.RootCAs = renewed.Roots
			require.Error(t, ping(t, dial(t, client.Config{Addrs: []string{addr}, TLS: trusting, RetryTimeout: 1})))
		}
		require.NoError(t, ping(t, stays))
		require.Empty(t, w.Raw(layout.OldCA))
		require.Empty(t, w.Raw(layout.CAMoves))
	}
	require.Len(t, w.events(events.CARotate), 2)
	require.Len(t, w.events(events.CAFinish), 2)
}

func TestTheOldCAStaysUntilEveryoneHasBeenSeenToLeaveIt(t *testing.T) {
	w := newCAWorld(t)
	old := w.issue("ci").dial(t, w.Addr)
	w.issue("revoked")
	w.TLS("expired", types.RoleAuditor, time.Second)
	w.Clock.Advance(time.Minute)
	w.rotate()
	require.NoError(t, w.admin.RevokeIdentity(t.Context(), "revoked"))
	w.issue("newcomer")
	require.Equal(t, map[string]types.OldCAReason{"ci": types.OldCANotRenewed}, w.holders())
	refusal := w.finish(false)
	require.True(t, trace.IsCompareFailed(refusal))
	require.ErrorContains(t, refusal, "still on the old CA: ci")

	renewed := w.issue("ci").dial(t, w.Addr)
	require.Equal(t, types.OldCARenewalUnused, w.holders()["ci"])
	w.awaitReason(renewed, "")

	// A second machine has the same name, and the old file.
	w.Clock.Advance(time.Hour)
	w.awaitReason(old, types.OldCAInUse)
	w.Clock.Advance(time.Hour)
	require.Equal(t, types.OldCAInUse, w.holders()["ci"], "its last call was with the old file")
	require.Eventually(t, func() bool {
		return ping(t, old) == nil && w.status().Holders[0].LastCall.Equal(w.Clock.Now())
	}, time.Minute, 10*time.Millisecond)
	require.Eventually(t, func() bool {
		return ping(t, renewed) == nil && !strings.Contains(w.Raw(layout.CAMoves)[layout.CAMoves+"ci"], "ends_on_old")
	}, time.Minute, 10*time.Millisecond)
	require.Equal(t, types.OldCAInUse, w.holders()["ci"], "both files have been used within a minute")
	w.Clock.Advance(time.Minute)
	w.awaitReason(renewed, "")
	require.NoError(t, w.finish(false))
}

func TestForceLocksOutIdentitiesAndLoginsOfTheOldCAAlone(t *testing.T) {
	w := newCAWorld(t)
	session := enrol(t, w.World)
	oldLogin := logIn(t, w.World, session)
	require.NoError(t, w.admin.RotateCA(t.Context()))
	newLogin := logIn(t, w.World, session)
	require.Equal(t, types.OldCALogin, w.holders()[oldLogin.Name])
	require.Len(t, w.status().Holders, 3)
	require.NoError(t, ping(t, oldLogin.dial(t, w.Addr)))

	require.NoError(t, w.Admin.FinishCARotation(t.Context(), types.FinishCARequest{Force: true}))
	require.Error(t, ping(t, w.Admin))
	require.NoError(t, ping(t, newLogin.dial(t, w.Addr)))
	require.Len(t, w.Raw(layout.Logins), 1)
	require.Len(t, w.Raw(layout.Sessions), 1)
	identities, _, err := w.admin.ListIdentities(t.Context(), types.Page{})
	require.NoError(t, err)
	require.True(t, identities[0].Revoked && identities[1].Revoked)
	require.Regexp(t, "locked out: admin, .*proxy", w.events(events.CAFinish)[0].Message)
}

func TestTheStepsOfACARotationAreSafeToRepeat(t *testing.T) {
	w := newCAWorld(t)
	first := w.status()
	require.NoError(t, w.finish(true))
	require.Equal(t, first, w.status())
	w.rotate()
	during := w.status()
	require.Equal(t, first.Current, *during.Old)
	require.NoError(t, w.admin.RotateCA(t.Context()))
	require.Equal(t, during, w.status())
}

// mortalKV lets a number of transactions that write through, and loses the reply of the last.
type mortalKV struct {
	clientv3.KV
	writesLeft atomic.Int64
}

func (m *mortalKV) Do(ctx context.Context, op clientv3.Op) (clientv3.OpResponse, error) {
	killed := errors.New("killed")
	if m.writesLeft.Load() <= 0 {
		return clientv3.OpResponse{}, killed
	}
	reply, err := m.KV.Do(ctx, op)
	_, ops, _ := op.Txn()
	if isWrite := len(ops) > 0 && !ops[0].IsGet(); isWrite && m.writesLeft.Add(-1) == 0 {
		return clientv3.OpResponse{}, killed
	}
	return reply, err
}

func TestACARotationSurvivesADeathAfterEachWrite(t *testing.T) {
	w := newCAWorld(t)
	for writes := int64(1); ; writes++ {
		before := w.status().Current
		old := w.issue("ci")
		w.issue("other")
		kv := &mortalKV{KV: w.Config.Etcd.KV}
		kv.writesLeft.Store(1000)
		cfg := w.Config
		cfg.Etcd = clientv3.NewCtxClient(t.Context())
		cfg.Etcd.KV = kv
		server, err := auth.New(t.Context(), cfg)
		require.NoError(t, err)
		doomed := server.WithRoles(auth.Caller{Name: "host", Role: types.RoleAdmin})

		kv.writesLeft.Store(writes)
		died := errors.Join(
			doomed.RotateCA(t.Context()), doomed.FinishCARotation(t.Context(), types.FinishCARequest{Force: true}))
		status := w.status()
		require.NotEqual(t, before, status.Current)
		renewed := w.issue("ci")
		require.NoError(t, ping(t, renewed.dial(t, w.Addr)))
		if writes == 1 {
			require.NoError(t, ping(t, old.dial(t, w.Addr)))
		}

		require.NoError(t, w.finish(true))
		require.Equal(t, types.CAStatus{Current: status.Current}, w.status())
		require.Error(t, ping(t, old.dial(t, w.Addr)))
		require.NoError(t, ping(t, renewed.dial(t, w.Addr)))
		if died == nil {
			require.Greater(t, writes, int64(4))
			return
		}
	}
}

func TestTheOldKeyCannotPoseAsAServerOnceItsVoucherHasExpired(t *testing.T) {
	w := newCAWorld(t)
	w.rotate()
	renewed := w.issue("ci")
	presented := func() []*x509.Certificate {
		cfg := renewed.tls()
		cfg.NextProtos = []string{"h2"}
		conn, err := (&tls.Dialer{Config: cfg}).DialContext(t.Context(), "tcp", w.Addr)
		require.NoError(t, err)
		defer conn.Close()
		return conn.(*tls.Conn).ConnectionState().PeerCertificates
	}
	captured := presented()
	vouchers := x509.NewCertPool()
	vouchers.AddCert(captured[1])
	verify := func() error {
		_, err := captured[0].Verify(x509.VerifyOptions{
			Roots: renewed.Roots, Intermediates: vouchers, CurrentTime: w.Clock.Now(),
		})
		return err
	}
	require.NoError(t, verify())
	w.Clock.Advance(16 * time.Minute)
	require.Error(t, verify())
	require.Len(t, presented(), 2, "the server renews it")
	require.NoError(t, w.finish(false))
	require.Len(t, presented(), 1)
}

func TestAClientFollowsItsFileToTheNewCAAndSoDoesItsStream(t *testing.T) {
	w := newCAWorld(t)
	path := filepath.Join(t.TempDir(), "ci.pem")
	renew := func() {
		req := types.IdentityRequest{Name: "ci", Role: types.RoleEditor, TTL: day}
		bundle, err := pki.Request(t.Context(), w.admin.IssueIdentity, req)
		require.NoError(t, err)
		require.NoError(t, files.Replace(path, bundle))
	}
	renew()
	tlsConfig, err := client.LoadIdentity(path)
	require.NoError(t, err)
	tlsConfig.Time = w.Clock.Now
	c := dial(t, client.Config{Addrs: []string{w.Addr}, TLS: tlsConfig.Clone(), RetryTimeout: time.Millisecond})

	done := errors.New("done")
	var last int64
	err = c.FollowEvents(t.Context(), 0, func(event types.Event) error {
		last++
		require.Equal(t, last, event.Sequence)
		if event.Sequence == 1 {
			w.rotate()
			renew()
			w.awaitReason(c, "")
			require.NoError(t, w.finish(false))
			require.NoError(t, w.Server.EmitEvent(t.Context(), types.Event{Type: "after"}))
		}
		if event.Type == "after" {
			return done
		}
		return nil
	})
	require.ErrorIs(t, err, done)
	require.NoError(t, ping(t, dial(t, client.Config{Addrs: []string{w.Addr}, TLS: tlsConfig})))
}

func TestAHostsOwnCAsStayInTheHandshakeThroughARotation(t *testing.T) {
	w := newCAWorld(t)
	bundle, err := pki.GenerateCA(w.Clock.Now())
	require.NoError(t, err)
	hosts, err := pki.ParseCA(bundle)
	require.NoError(t, err)
	cfg := w.Server.TLSConfig()
	hosts.AddTo(cfg.ClientCAs)
	w.rotate()

	issue := func(_ context.Context, req types.IdentityRequest) ([]byte, error) {
		_, certificates, err := hosts.SignIdentity(req, w.Clock.Now())
		return certificates, err
	}
	renewed := w.issue("ci")
	theirs := certify(t, w.World, issue, types.IdentityRequest{Name: "theirs", TTL: day})
	theirs.Roots = renewed.Roots
	for _, caller := range []certified{renewed, theirs} {
		near, far := net.Pipe()
		go func() { _, _ = io.Copy(io.Discard, tls.Client(far, caller.tls())) }()
		require.NoError(t, tls.Server(near, cfg).HandshakeContext(t.Context()))
		require.NoError(t, near.Close())
	}
}

func TestAnAdminWhoIsRevokedMeanwhileDoesNotFinishTheRotation(t *testing.T) {
	w := newCAWorld(t)
	w.TLS("ci", types.RoleProxy, day) // For its sake, finishing takes seconds.
	w.rotate()
	w.awaitReason(dial(t, client.Config{Addrs: []string{w.Addr}, TLS: w.TLS("ci", types.RoleProxy, day)}), "")
	leaver := dial(t, client.Config{Addrs: []string{w.Addr}, TLS: w.TLS("leaver", types.RoleAdmin, day)})

	finished := make(chan error, 1)
	go func() { finished <- leaver.FinishCARotation(t.Context(), types.FinishCARequest{}) }()
	hasCalled := func() bool { return len(w.Raw(layout.CAMoves+"leaver")) > 0 }
	require.Eventually(t, hasCalled, time.Minute, time.Millisecond)
	require.NoError(t, w.admin.RevokeIdentity(t.Context(), "leaver"))
	require.True(t, trace.IsAccessDenied(<-finished))
	require.NotNil(t, w.status().Old)
}
