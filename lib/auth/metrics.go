package auth

import (
	"context"
	"time"

	"github.com/gravitational/trace"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/plugsafe/plugsafe/api/types"
)

const scrapeTimeout = 5 * time.Second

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
	const day = 24 * time.Hour
	windows := map[string]time.Duration{"30d": 30 * day, "7d": 7 * day, "1d": day}
	now := m.server.cfg.Clock.Now()
	byStatus, expiring := map[types.StatusCode]float64{}, map[string]float64{}
	ages, expiries := map[string]time.Duration{}, map[string]time.Duration{}
	var risk atRisk
	var rotations rotationCounts
	err := m.server.pluginState.EachStatus(ctx, func(typ string, status types.PluginStatus) {
		risk.add(status)
		rotations.add(status.Rotation)
		byStatus[status.Code]++
		if !status.CredentialCreated.IsZero() {
			ages[typ] = max(ages[typ], now.Sub(status.CredentialCreated))
		}
		if status.CredentialExpires.IsZero() {
			return
		}
		left := status.CredentialExpires.Sub(now)
		if soonest, ok := expiries[typ]; !ok || left < soonest {
			expiries[typ] = left
		}
		for name, window := range windows {
			expiring[name] += oneIf(left <= window)
		}
	})
	if err != nil {
		return trace.Wrap(err)
	}
	set(m.backlog, risk.backlog)
	set(m.givenUp, risk.givenUp)
	set(m.losing, risk.losing)
	set(m.heldItems, risk.heldItems)
	set(m.overdue, rotations.overdue)
	set(m.rotating, rotations.underWay)
	set(m.obstructed, rotations.obstructed)
	set(m.needPerson, rotations.needPerson)
	for _, code := range types.StatusCodes() {
		set(m.plugins, byStatus[code], string(code))
	}
	for name := range windows {
		set(m.expiring, expiring[name], name)
	}
	for typ, age := range ages {
		set(m.age, age.Seconds(), typ)
	}
	for typ, left := range expiries {
		set(m.expiry, left.Seconds(), typ)
	}
	return nil
}

// atRisk adds up the data that plugins hold back or have lost.
type atRisk struct{ backlog, givenUp, losing, heldItems float64 }

func (r *atRisk) add(status types.PluginStatus) {
	r.backlog += float64(status.Backlog)
	r.givenUp += float64(status.GivenUp)
	r.losing += oneIf(!status.EventsLost.IsZero())
	for _, deletion := range status.HeldDeletions {
		r.heldItems += float64(deletion.Count)
	}
}

// rotationCounts counts plugins. One can be in several of its numbers.
type rotationCounts struct{ overdue, underWay, obstructed, needPerson float64 }

func (c *rotationCounts) add(status types.RotationStatus) {
	c.overdue += oneIf(status.Overdue)
	c.underWay += oneIf(status.Step != "")
	c.obstructed += oneIf(status.Obstacle != "")
	c.needPerson += oneIf(status.NeedsPerson)
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
