package daemon

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/sirupsen/logrus"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/internal/store/kms"
	"github.com/plugsafe/plugsafe/internal/testonly/kmstest"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

func TestAnOutageOfTheKMSShowsInTheLogAndAMetric(t *testing.T) {
	var logged testkit.Buffer
	plugin, clock, log := kmstest.Start(t, "key"), clockwork.NewFakeClock(), logrus.New()
	log.SetOutput(&logged)
	p := &process{Config: Config{Clock: clock, Log: log}, metrics: prometheus.NewRegistry()}
	ctx, stop := context.WithCancel(t.Context())
	root := kms.New(plugin.Socket)
	_, err := keyring.Generate(keyring.Roots{Current: root}, clock.Now())
	require.NoError(t, err)
	p.watchKMS(ctx, root)
	defer p.closers[0]()
	defer stop()

	await := func(words string, up float64) {
		require.Eventually(t, func() bool {
			clock.Advance(time.Minute)
			return strings.Contains(logged.String(), words)
		}, time.Minute, 5*time.Millisecond)
		metrics, err := p.metrics.Gather()
		require.NoError(t, err)
		require.Equal(t, "plugsafe_kms_up", metrics[0].GetName())
		require.Equal(t, up, metrics[0].GetMetric()[0].GetGauge().GetValue())
	}
	plugin.Behave(kmstest.Behaviour{Health: "sealed"})
	await("The server goes on, but could not restart", 0)
	plugin.Behave(kmstest.Behaviour{})
	await("The KMS works again", 1)
}
