package daemon

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/sirupsen/logrus"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/datadir"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestLocalIdentitiesRenewWithoutARestart(t *testing.T) {
	var out testkit.Buffer
	dir, clock, log := datadir.Dir(t.TempDir()), clockwork.NewFakeClockAt(time.Now()), logrus.New()
	log.SetOutput(t.Output())
	ctx, stop := context.WithCancel(t.Context())
	stopped := make(chan error)
	go func() {
		stopped <- Run(ctx, Config{
			Auth:      true,
			Proxy:     true,
			Store:     Store{DataDir: dir},
			AuthAddrs: []string{"127.0.0.1:0"},
			Web:       Web{Addr: "127.0.0.1:0"},
			DiagAddr:  "127.0.0.1:0",
			Clock:     clock,
			Log:       log,
			Out:       &out,
		})
	}()
	defer func() {
		stop()
		require.NoError(t, <-stopped)
	}()
	ready := func() bool { return strings.Contains(out.String(), "ready") }
	require.Eventually(t, ready, time.Minute, 5*time.Millisecond)

	path := dir.Identity(types.RoleAdmin)
	serial := func() string {
		identity, err := pki.ReadIdentity(path)
		if err != nil {
			return err.Error()
		}
		return identity.Serial
	}
	awaitRenewal := func(old string) {
		require.Eventually(t, func() bool {
			clock.Advance(time.Minute)
			return serial() != old
		}, time.Minute, 5*time.Millisecond)
	}
	addresses, err := dir.ReadAddresses()
	require.NoError(t, err)
	tlsConfig, err := client.LoadIdentity(path)
	require.NoError(t, err)
	tlsConfig.Time = clock.Now
	admin, err := client.New(client.Config{Addrs: []string{addresses.AuthAddr}, TLS: tlsConfig})
	require.NoError(t, err)
	defer admin.Close()

	for _, end := range []func(){
		func() { require.NoError(t, admin.RevokeIdentity(ctx, "local-admin")) },
		func() { clock.Advance(61 * 24 * time.Hour) },
		func() { clock.Advance(61 * 24 * time.Hour) },
	} {
		old := serial()
		end()
		awaitRenewal(old)
		_, err = admin.GetKeyStatus(ctx)
		require.NoError(t, err, "one client lasts through all of it")
	}
}
