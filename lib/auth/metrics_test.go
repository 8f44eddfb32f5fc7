package auth_test

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/events"
)

// gather returns each counter and gauge under its name and its labels' values.
func gather(t *testing.T, registry *prometheus.Registry) map[string]float64 {
	families, err := registry.Gather()
	require.NoError(t, err)
	values := map[string]float64{}
	for _, family := range families {
		for _, metric := range family.GetMetric() {
			key := family.GetName()
			values[key] = 0
			for _, label := range metric.GetLabel() {
				key += " " + label.GetValue()
			}
			values[key] = metric.GetGauge().GetValue() + metric.GetCounter().GetValue()
		}
	}
	return values
}

func TestMetricsDescribeTheServerWithoutUsersNames(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	w := testkit.New(t, func(cfg *auth.Config) { cfg.Metrics = registry })
	req := w.Request("chosen-name", w.Okta.Vendor, "token")
	req.Credentials[0].Metadata.Expires = w.Clock.Now().Add(5 * day)
	w.Run(req)
	w.Clock.Advance(time.Minute)
	_, err := w.Proxy.GetKeyStatus(t.Context())
	require.Error(t, err)

	got := gather(t, registry)
	for key, want := range map[string]float64{
		"requests_total OK CreatePlugin": 1, "requests_total PermissionDenied GetKeyStatus": 1, "denials_total": 1,
		"leader": 1, "store_up": 1, "plugins running": 1, "store_quota_bytes": 2 << 30,
		"credential_max_age_seconds okta": 60, "credential_min_expiry_seconds okta": (5*day - time.Minute).Seconds(),
		"credentials_expiring 7d": 1, "credentials_expiring 1d": 0,
	} {
		require.Contains(t, got, "plugsafe_"+key)
		require.InDelta(t, want, got["plugsafe_"+key], 0.001, key)
	}
	require.Positive(t, got["plugsafe_store_size_bytes"])
	for key := range got {
		require.NotContains(t, key, "chosen-name")
	}

	rules, err := os.ReadFile("../../deploy/alerts.yaml")
	require.NoError(t, err)
	for _, name := range regexp.MustCompile(`plugsafe_\w+`).FindAllString(string(rules), -1) {
		if name != "plugsafe_kms_up" { // That is the daemon's.
			require.Contains(t, got, name, "an alert rule uses it")
		}
	}
}

func TestMetricsCountOverdueCredentialsAndTroubledRotations(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	w := testkit.New(t, func(cfg *auth.Config) { cfg.Metrics = registry })
	// awaitCounts takes overdue, under way, obstructed and needing a person.
	awaitCounts := func(step time.Duration, want ...float64) {
		t.Helper()
		w.Eventually(step, func() bool {
			got := gather(t, registry)
			return slices.Equal(want, []float64{
				got["plugsafe_credentials_overdue"], got["plugsafe_rotations_under_way"],
				got["plugsafe_rotations_obstructed"], got["plugsafe_rotations_needing_person"],
			})
		})
	}
	runWith := func(vendor *standin.Vendor, policy types.RotationPolicy) {
		req := w.Request(vendor.Type, vendor, "secret-of-"+vendor.Type)
		req.Plugin.Spec.Rotation = &policy
		w.Run(req)
	}
	start := func(plugin string) {
		_, err := w.Proxy.SteerRotation(t.Context(), types.RotationRequest{Plugin: plugin, Action: types.RotationStart})
		require.NoError(t, err)
	}

	runWith(w.Okta.Vendor, types.RotationPolicy{Every: time.Hour})
	awaitCounts(0, 0, 0, 0, 0)
	w.Clock.Advance(time.Hour)
	awaitCounts(time.Minute, 1, 0, 0, 0)

	runWith(w.EntraID.Vendor, types.RotationPolicy{})
	w.EntraID.Update(func() { w.EntraID.BansSecrets = true })
	start(w.EntraID.Type)
	awaitCounts(0, 1, 1, 1, 0)

	gitlab := standin.NewGitLab(w.Clock).Vendor
	w.Serve(gitlab)
	runWith(gitlab, types.RotationPolicy{AllowSwap: true})
	gitlab.LoseReplies(1, standin.Posts)
	start(gitlab.Type)
	awaitCounts(time.Second, 1, 1, 2, 1)
}

func TestHousekeepingSealsPrunesAndWarnsByItself(t *testing.T) {
	var log testkit.Buffer
	w := testkit.New(t, testkit.NoManager, testkit.LogTo(&log), func(cfg *auth.Config) {
		cfg.AuditMaxAge, cfg.QuotaBytes, cfg.Etcd = day, 8<<20, etcdtest.ClientWithQuota(t, 8<<20)
	})
	w.Create(w.Request("okta", w.Okta.Vendor, "token"))
	w.Eventually(time.Second, func() bool { return len(w.Raw("audit/pending/")) == 0 })
	w.Eventually(time.Hour, func() bool { return len(w.Events(types.EventQuery{Type: events.AuditPrune})) > 0 })
	require.Empty(t, story(w, "okta"))
	require.Empty(t, w.Raw("expiring/"))

	require.NotContains(t, log.String(), "quota")
	for range 12 {
		_, err := w.Config.Etcd.Put(t.Context(), "/filler", strings.Repeat("x", 500_000))
		require.NoError(t, err)
	}
	w.Eventually(time.Minute, func() bool { return strings.Contains(log.String(), "of etcd's quota") })
}
