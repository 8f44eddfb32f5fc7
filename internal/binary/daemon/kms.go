package daemon

import (
	"context"
	"time"

	"github.com/gravitational/trace"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/plugsafe/plugsafe/internal/store/keyring"
)

const kmsCheckInterval = time.Minute

// watchKMS tells of an outage, which otherwise would show only at the next start or backup.
func (p *process) watchKMS(ctx context.Context, root keyring.Remote) {
	up := prometheus.NewGauge(prometheus.GaugeOpts{
		Name: "plugsafe_kms_up",
		Help: "Whether the KMS that holds the root key worked at the last check.",
	})
	p.metrics.MustRegister(up)
	up.Set(1)

	wasUp := true
	p.every(ctx, kmsCheckInterval, "check the KMS", func(ctx context.Context) error {
		err := root.Verify(ctx)
		isUp := err == nil
		hasChanged := isUp != wasUp && ctx.Err() == nil
		if hasChanged && isUp {
			up.Set(1)
			p.Log.Info("The KMS works again.")
		} else if hasChanged {
			up.Set(0)
			p.Log.Warnf("The server goes on, but could not restart or take a backup: %s.",
				trace.UserMessage(err))
		}
		wasUp = isUp
		return nil
	})
}
