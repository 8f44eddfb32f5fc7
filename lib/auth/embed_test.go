package auth_test

import (
	"context"
	"net"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/authtest"
)

// serveAsHost starts a server on a host's own gRPC server, and returns its address.
func serveAsHost(t *testing.T, cfg auth.Config, who auth.AuthenticatorFunc, options ...grpc.ServerOption) string {
	cfg.Authenticator = who
	server, err := auth.New(t.Context(), cfg)
	require.NoError(t, err)
	host := grpc.NewServer(options...)
	server.RegisterGRPC(host)
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	go func() { _ = host.Serve(listener) }()
	t.Cleanup(host.Stop)
	return listener.Addr().String()
}

func TestAHostsCallersGoThroughItsInterceptorsAndGetNothingWithoutARole(t *testing.T) {
	var refuse atomic.Bool
	who := func(context.Context) (auth.Caller, error) {
		if refuse.Load() {
			return auth.Caller{}, trace.AccessDenied("who are you?")
		}
		return auth.Caller{Name: "guest", Role: "guest"}, nil
	}
	var intercepted atomic.Int64
	count := func(
		ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler,
	) (any, error) {
		intercepted.Add(1)
		return next(ctx, req)
	}
	host := serveAsHost(t, testkit.New(t, testkit.NoManager).Config, who, grpc.UnaryInterceptor(count))

	for _, want := range []codes.Code{codes.PermissionDenied, codes.Unauthenticated} {
		for method, answer := range callEach(t, host, insecure.NewCredentials()) {
			require.Equal(t, want, answer.Code(), "%s: %v", method, answer)
		}
		refuse.Store(true)
	}
	require.Positive(t, intercepted.Load())
}

func TestTwoInstancesShareAProcessAndAnEtcd(t *testing.T) {
	var changed atomic.Int64
	w := testkit.New(t, func(cfg *auth.Config) {
		cfg.OnInventoryChange = func(change types.InventoryChange) { changed.Add(int64(len(change.Changed))) }
	})
	other := authtest.New(t, auth.Config{Etcd: w.Config.Etcd, Prefix: "/other", Types: w.Config.Types, Clock: w.Clock})
	w.Run(w.Request("okta", w.Okta.Vendor, "mine"))
	_, err := other.Proxy.CreatePlugin(t.Context(), w.Request("okta", w.Okta.Vendor, "theirs"))
	require.NoError(t, err)
	other.WaitForStatus(0, "okta", types.StatusRunning, "okta-1")

	require.NoError(t, other.Proxy.DeletePlugin(t.Context(), "okta"))
	require.EqualValues(t, len(w.Inventory(0, "okta", time.Time{})), changed.Load())
}

func TestAHostsEventsAreDeliveredAndCannotPoseAsOurs(t *testing.T) {
	w := testkit.New(t)
	req := w.Request("pager", w.PagerDuty, "key")
	req.Plugin.Spec.Settings["events"] = "access.request.*"
	w.Run(req)
	require.NoError(t, w.Server.EmitEvent(t.Context(), types.Event{
		Type:    "access.request.create",
		User:    "requester",
		Name:    "db",
		Message: "for\nan hour",
	}))
	w.Eventually(0, func() bool { return len(w.PagerDuty.Received()) == 1 })
	require.Equal(t, "access.request.create db by requester: for an hour", w.PagerDuty.Received()[0])

	for _, event := range []types.Event{
		{Type: "plugin.credentials.create"},
		{Type: "audit.x"},
		{Type: "user.login"},
		{Type: "Not Valid"},
		{Type: "big", Message: strings.Repeat("x", 20_000)},
	} {
		require.Error(t, w.Server.EmitEvent(t.Context(), event))
	}
}

func TestAHostRestoresItsOwnBackup(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("okta", w.Okta.Vendor, "token"))
	var backup strings.Builder
	require.NoError(t, w.Admin.Backup(t.Context(), &backup))
	cfg := w.Config
	cfg.Prefix = "/restored"
	truncated := backup.String()[:backup.Len()-1]
	require.ErrorContains(t, auth.Restore(t.Context(), cfg, strings.NewReader(truncated)), "damaged")
	require.NoError(t, auth.Restore(t.Context(), cfg, strings.NewReader(backup.String())))
	got, err := authtest.New(t, cfg).Admin.GetPluginStaticCredentials(t.Context(), "okta-1")
	require.NoError(t, err)
	require.Equal(t, "token", got.Spec.Credentials.APIToken.Reveal())
}

func TestPackagesLinkOnlyWhatTheyShould(t *testing.T) {
	const module = "github.com/plugsafe/plugsafe/"
	const managerPackage = module + "lib/plugins/manager"
	for pkg, banned := range map[string][]string{
		"lib/auth":            {"go.etcd.io/etcd/server", module + "lib/plugins/"},
		"lib/web":             {"go.etcd.io/etcd", module + "lib/auth", module + "internal/store/keyring"},
		"api/client":          {module + "lib/"},
		"lib/plugins/manager": {module + "lib/plugins/"},
		"cmd/plugsafe":        {module + "internal/testonly/", module + "lib/authtest"},
		// Of the internal packages, it may link those under util alone.
		"api/types": {
			module + "lib/", module + "internal/binary", module + "internal/plugins", module + "internal/rpc",
			module + "internal/store", module + "internal/testonly", "google.golang.org",
		},
	} {
		output, err := exec.CommandContext(t.Context(), "go", "list", "-deps", module+pkg).Output()
		require.NoError(t, err)
		// The manager is the one package under lib/plugins that a server links unasked.
		deps := strings.Replace("\n"+string(output), "\n"+managerPackage+"\n", "\n", 1)
		for _, prefix := range banned {
			require.NotContains(t, deps, "\n"+prefix, pkg)
		}
	}
}
