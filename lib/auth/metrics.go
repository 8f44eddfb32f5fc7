package auth

import (
	"context"
	"sort"
	"time"

	"github.com/gravitational/trace"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/plugsafe/plugsafe/api/types"
)

const (
	scrapeTimeout = 5 * time.Second
	day           = 24 * time.Hour
)

var expiryWindows = map[string]time.Duration{"30d": 30 * day, "7d": 7 * day, "1d": day}

// metrics reads its gauges from the store at each scrape. No label holds a name
// that a user chose, so their number is bounded.
type metrics struct {
	server   *Server
	requests *prometheus.CounterVec
	latency  *prometheus.HistogramVec
	denials  prometheus.Counter

	descs                                          []*prometheus.Desc
	leader, up, plugins, age, expiry, expiring     *prometheus.Desc
	identities, size, inUse, quota, full, auditLog *prometheus.Desc
	backlog, givenUp, losing, heldItems            *prometheus.Desc
	overdue, rotating, obstructed, needPerson      *prometheus.Desc
}

func newMetrics(s *Server) *metrics {
	m := &metrics{
		server: s,
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "plugsafe_requests_total", Help: "gRPC calls, by method and status code.",
		}, []string{"method", "code"}),
		latency: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name:    "plugsafe_request_duration_seconds",
			Help:    "The time of unary gRPC calls.",
			Buckets: prometheus.ExponentialBuckets(0.001, 4, 8),
		}, []string{"method"}),
		denials: prometheus.NewCounter(prometheus.CounterOpts{
			Name: "plugsafe_denials_total",
			Help: "Refused calls and sign-ins.",
		}),
	}
	gauge := func(name, help string, labels ...string) *prometheus.Desc {
		m.descs = append(m.descs, prometheus.NewDesc("plugsafe_"+name, help, labels, nil))
		return m.descs[len(m.descs)-1]
	}
	m.leader = gauge("leader", "1 on the server that runs the plugins.")
	m.up = gauge("store_up", "1 if the store answered this scrape.")
	m.plugins = gauge("plugins", "Plugins, by status.", "status")
	m.age = gauge("credential_max_age_seconds", "The age of the oldest credential in use, by plugin type.", "type")
	m.expiry = gauge("credential_min_expiry_seconds",
		"The time until the first credential in use expires, by plugin type.", "type")
	m.expiring = gauge("credentials_expiring",
		"Credentials in use that expire within the window, or have expired.", "within")
	m.overdue = gauge("credentials_overdue", "Credentials in use that are older than their rotation policy allows.")
	m.rotating = gauge("rotations_under_way", "Plugins whose credential is being rotated at the vendor.")
	m.obstructed = gauge("rotations_obstructed", "Plugins whose rotation has an obstacle.")
	m.needPerson = gauge("rotations_needing_person", "Plugins whose rotation waits for a person.")
	m.backlog = gauge("delivery_backlog", "Audit events that wait for delivery, over all plugins.")
	m.givenUp = gauge("deliveries_given_up", "Audit events that the existing plugins have ever given up.")
	m.losing = gauge("plugins_with_lost_events", "Plugins whose undelivered events were pruned in the last week.")
	m.heldItems = gauge("inventory_deletions_held", "Inventory items whose deletion is held.")
	m.identities = gauge("identities_expiring", "Identities that expire soon and have not been issued again.")
	m.size = gauge("store_size_bytes", "The size of etcd's largest database file.")
	m.inUse = gauge("store_in_use_bytes", "The part of that file that is in use.")
	m.quota = gauge("store_quota_bytes", "The size at which etcd refuses writes.")
	m.full = gauge("store_full", "1 while etcd refuses writes.")
	m.auditLog = gauge("audit_size_bytes", "The size of the sealed audit log.")
	return m
}

// Describe implements [prometheus.Collector].
func (m *metrics) Describe(out chan<- *prometheus.Desc) {
	m.requests.Describe(out)
	m.latency.Describe(out)
	m.denials.Describe(out)
	for _, desc := range m.descs {
		out <- desc
	}
}

type setGauge func(desc *prometheus.Desc, value float64, labels ...string)

// Collect implements [prometheus.Collector].
func (m *metrics) Collect(out chan<- prometheus.Metric) {
	m.requests.Collect(out)
	m.latency.Collect(out)
	m.denials.Collect(out)
	set := func(desc *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
	}
	set(m.leader, oneIf(m.server.manager.Leading()))

	ctx, cancel := context.WithTimeout(context.Background(), scrapeTimeout)
	defer cancel()
	set(m.up, oneIf(m.collectPlugins(ctx, set) == nil))
	if expiring, err := m.server.expiringIdentities(ctx); err == nil {
		set(m.identities, float64(len(expiring)))
	}
	if status, err := m.server.store.Status(ctx); err == nil {
		set(m.size, float64(status.SizeBytes))
		set(m.inUse, float64(status.InUseBytes))
		set(m.quota, float64(status.QuotaBytes))
		set(m.full, oneIf(status.Full))
		set(m.auditLog, float64(status.AuditBytes))
	}
}

func (m *metrics) collectPlugins(ctx context.Context, set setGauge) error {
	summary, err := m.server.pluginState.Summarize(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	set(m.backlog, float64(summary.Backlog))
	set(m.givenUp, float64(summary.GivenUp))
	set(m.losing, float64(summary.LostEvents))
	set(m.heldItems, float64(summary.HeldItems))
	set(m.overdue, float64(summary.Overdue))
	set(m.rotating, float64(summary.Rotating))
	set(m.obstructed, float64(summary.Obstructed))
	set(m.needPerson, float64(summary.NeedPerson))
	for _, code := range types.StatusCodes() {
		set(m.plugins, float64(summary.ByStatus[code]), string(code))
	}

	now := m.server.cfg.Clock.Now()
	for name, window := range expiryWindows {
		isBeyond := func(i int) bool { return summary.Expiries[i].Sub(now) > window }
		set(m.expiring, float64(sort.Search(len(summary.Expiries), isBeyond)), name)
	}
	for typ, created := range summary.Oldest {
		set(m.age, max(now.Sub(created), 0).Seconds(), typ)
	}
	for typ, expires := range summary.FirstExpiry {
		set(m.expiry, expires.Sub(now).Seconds(), typ)
	}
	return nil
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
