package manager

import (
	"errors"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	// savePause is in real time, and lies between the tries to store a vendor's reply.
	savePause = time.Second
	// shutdownPatience is how long those tries hold up a server that is to stop.
	shutdownPatience = time.Minute
)

// persist repeats save for as long as the server runs, as it stores the only copy of a
// plugin's secret. what names that, and remedy is what to do if it is lost.
func (f *fleet) persist(plugin, what, remedy string, save func() error) error {
	log := f.log.WithField("plugin", plugin)
	lastRunning := time.Now()
	for isFirst := true; ; isFirst = false {
		err := save()
		hasNoPlace := trace.IsNotFound(err) || errors.Is(err, services.ErrUnreadable)
		if err == nil || hasNoPlace {
			return trace.Wrap(err)
		}
		if isFirst {
			log.WithError(err).Warnf(
				"Holding the only copy of %s until it can be stored. Do not stop this server.", what)
		}
		if !f.isServerStopping() {
			lastRunning = time.Now()
		} else if time.Since(lastRunning) > shutdownPatience {
			log.WithError(err).Errorf("The only copy of %s was not stored. %s", what, remedy)
			return trace.Wrap(err)
		}
		time.Sleep(savePause)
	}
}
