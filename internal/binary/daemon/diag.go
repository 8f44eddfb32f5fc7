package daemon

import (
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/gravitational/trace"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// startDiag serves the health checks and the metrics, and returns their address.
func (p *process) startDiag(ctx context.Context) (string, error) {
	if p.DiagAddr == "" {
		return "", nil
	}
	listener, err := p.listen(ctx, p.DiagAddr, "--diag-addr")
	if err != nil {
		return "", trace.Wrap(err)
	}
	p.metrics.MustRegister(
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)

	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(p.metrics, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, r *http.Request) {
		switch err := p.ready.Ask(r.Context()); {
		case err == nil:
			_, _ = io.WriteString(w, "ok\n")
		case errors.Is(err, context.DeadlineExceeded) && p.Auth:
			http.Error(w, "not ready: etcd does not answer", http.StatusServiceUnavailable)
		default:
			http.Error(w, "not ready: "+trace.UserMessage(err), http.StatusServiceUnavailable)
		}
	})
	p.serveHTTP(listener, mux, nil)
	return "http://" + dialable(listener), nil
}
