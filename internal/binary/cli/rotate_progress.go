package cli

import (
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// statusLag is how long the status is given to show a setback that an event has told of.
const statusLag = 2 * time.Second

// progress is what has been seen of one request to steer a rotation. The events and the
// status arrive apart, so either can be ahead.
type progress struct {
	request     string
	requestedAt time.Time
	// before is the plugin as it was before the request, and plugin as it was last read.
	before, plugin types.Plugin

	takenUp bool
	// switchedTo names the new credential, once that is the plugin's newest.
	switchedTo string
	done       bool
	// setback is the message of a failure event, which arrived at setbackAt.
	setback   string
	setbackAt time.Time
}

func (p progress) name() string { return p.plugin.Metadata.Name }

func (p progress) isLate() bool { return time.Since(p.requestedAt) > uptakeTimeout }

// runsOnNew holds once the status has caught up with the switch.
func (p progress) runsOnNew() (bool, error) {
	if err := p.check(); err != nil || p.setback != "" {
		return false, trace.Wrap(err)
	}
	isPastSwitch := p.isInHandover() || p.hasEnded()
	return p.hasMoved() && isPastSwitch, nil
}

// isThrough holds once the old credential has been dealt with too.
func (p progress) isThrough() (bool, error) {
	runs, err := p.runsOnNew()
	return runs && p.hasEnded(), trace.Wrap(err)
}

func (p progress) hasMoved() bool {
	status := p.plugin.Status
	return p.switchedTo != "" && status.Credential == p.switchedTo && status.Code == types.StatusRunning
}

func (p progress) isInHandover() bool {
	step := p.plugin.Status.Rotation.Step
	return step == types.StepOverlap || step == types.StepRevoke
}

func (p progress) hasEnded() bool { return p.done && p.plugin.Status.Rotation.Step == "" }

// check returns why the rotation does not get any further.
func (p progress) check() error {
	status := p.plugin.Status
	isWell := status.Code == types.StatusRunning || status.Code == types.StatusStarting
	switch {
	case status.Code == types.StatusPaused:
		return hint.Add(trace.Errorf("%s was paused, so its rotation stands still", p.name()),
			"It goes on after 'plugsafe resume %s'.", p.name())
	case p.setback != "":
		if strings.Contains(status.Rotation.Obstacle, p.setback) || time.Since(p.setbackAt) > statusLag {
			return p.failure(p.setback)
		}
	case p.done && p.switchedTo == "":
		return p.standsAt(trace.Errorf("the rotation of %s has ended without a new credential", p.name()))
	case p.switchedTo != "" && status.NewestCredential == p.switchedTo && !isWell:
		return p.goesOn(trace.Errorf("%s is stored, but %s is %s. %s",
			p.switchedTo, p.name(), status.Code, status.Message))
	case p.cannotStart():
		return p.failure(status.Rotation.Obstacle)
	}
	return nil
}

// cannotStart is patient with an obstacle from before the request, as that may be no
// more than an old credential that is left to revoke.
func (p progress) cannotStart() bool {
	was, is := p.before.Status.Rotation, p.plugin.Status.Rotation
	hasSwitched := p.switchedTo != "" || !is.Last.Equal(was.Last)
	isAtStart := is.Request == p.request && !hasSwitched && (is.Step == "" || is.Step == types.StepIntend)
	isNews := !strings.Contains(was.Obstacle, is.Obstacle)
	return isAtStart && is.Obstacle != "" && (isNews || p.isLate())
}

func (p progress) failure(cause string) error {
	status := p.plugin.Status.Rotation
	err := trace.Errorf("%s", cause)
	if status.NeedsPerson || status.Step == "" || status.Step == types.StepOverlap {
		return p.standsAt(err)
	}
	return hint.Add(err, "Plugsafe tries again by itself. Once that is mended, this command tries at once; "+
		"'plugsafe rotate %s --abandon' gives the rotation up.", p.name())
}

func (p progress) standsAt(err error) error {
	return hint.Add(err, "'plugsafe get plugins %s' shows where its rotation stands.", p.name())
}

func (p progress) goesOn(err error) error {
	return hint.Add(err, "The rotation goes on without this command. 'plugsafe get plugins %s' shows its step.",
		p.name())
}

func (p progress) outOfTime(timeout time.Duration) error {
	if p.takenUp {
		return p.goesOn(trace.Errorf("the rotation of %s is not through after %s", p.name(), text.Duration(timeout)))
	}
	return hint.Add(
		trace.Errorf("no server has taken up the request within %s", text.Duration(min(timeout, uptakeTimeout))),
		"Check that a server runs the plugins. The request is stored, and is carried out as soon as one does.")
}
