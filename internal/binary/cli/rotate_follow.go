package cli

import (
	"context"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/events"
)

const (
	// uptakeTimeout outlasts a change of leader.
	uptakeTimeout = 30 * time.Second
	// rotationTimeout outlasts the time that the manager gives a vendor to accept a new credential.
	rotationTimeout = 20 * time.Minute
	statusInterval  = 250 * time.Millisecond
)

// follower prints the events of a request, and reads the status beside them: only
// the status tells that the plugin runs, or that the request cannot start.
type follower struct {
	progress
	session *session
	api     *client.Client
	// after is the end of the audit log from before the request.
	after int64
	// isInLog means that the request's own event has arrived, so that any other is later.
	isInLog bool
}

// steer stores a request, and returns what follows it.
func (s *session) steer(api *client.Client, req types.RotationRequest) (*follower, error) {
	plugin, err := api.GetPlugin(s.ctx, req.Plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	after, err := endOfLog(s.ctx, api)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	result, err := api.SteerRotation(s.ctx, req)
	if trace.IsBadParameter(err) {
		return nil, hint.Add(err, "'plugsafe get plugins %s' shows where it stands, "+
			"and 'plugsafe get types' what rotates itself.", req.Plugin)
	}
	if err != nil {
		return nil, trace.Wrap(err)
	}
	s.showNotices(result)
	seen := progress{request: result.RotationRequest, requestedAt: time.Now(), before: plugin, plugin: plugin}
	return &follower{progress: seen, session: s, api: api, after: after}, nil
}

// follow returns when isOver holds or fails, or when waiting longer is pointless.
func (f *follower) follow(timeout time.Duration, isOver func(progress) (bool, error)) error {
	ctx, cancel := context.WithTimeout(f.session.ctx, timeout)
	defer cancel()
	arrived, broken := f.subscribe(ctx)
	ticker := time.NewTicker(statusInterval)
	defer ticker.Stop()
	for {
		var err error
		select {
		case event := <-arrived:
			err = f.takeEvent(event)
		case <-ticker.C:
			err = f.readStatus(ctx)
		case err = <-broken:
		}
		switch {
		case f.session.ctx.Err() != nil:
			return f.goesOn(f.session.ctx.Err())
		case ctx.Err() != nil, !f.takenUp && f.isLate():
			return f.outOfTime(timeout)
		case trace.IsConnectionProblem(err):
			return f.goesOn(err)
		case err != nil:
			return trace.Wrap(err)
		}
		if over, err := isOver(f.progress); over || err != nil {
			return trace.Wrap(err)
		}
	}
}

// subscribe sends the plugin's events until ctx ends or the stream breaks.
func (f *follower) subscribe(ctx context.Context) (<-chan types.Event, <-chan error) {
	arrived, broken := make(chan types.Event), make(chan error, 1)
	plugin := f.name()
	go func() {
		broken <- f.api.FollowEvents(ctx, f.after, func(event types.Event) error {
			if event.Plugin != plugin {
				return nil
			}
			select {
			case arrived <- event:
				return nil
			case <-ctx.Done():
				return ctx.Err()
			}
		})
	}()
	return arrived, broken
}

func (f *follower) takeEvent(event types.Event) error {
	isOurs := event.Details["request"] == f.request
	switch {
	case event.Type == events.RotationRequest && isOurs:
		f.isInLog = true
	case event.Type == events.RotationRequest && f.isInLog:
		return f.standsAt(trace.Errorf("%s has since asked to %s the rotation", event.User, event.Details["action"]))
	case isOurs:
		f.takenUp = true
		f.takeStep(event)
	}
	return nil
}

func (f *follower) takeStep(event types.Event) {
	label := event.Details["step"]
	switch {
	case event.Type == events.RotationFail:
		f.setback = event.Message
		f.setbackAt = time.Now()
		return // It becomes the command's error.
	case event.Type == events.RotationDone:
		f.done = true
		label = "done"
	case event.Type == events.CredentialsRevoke:
		label = "revoked"
	case label == string(types.StepSwitch):
		f.switchedTo = event.Details["credential"]
	}
	f.session.say("  %-9s  %s", text.Line(label), text.Line(event.Message))
}

func (f *follower) readStatus(ctx context.Context) error {
	plugin, err := f.api.GetPlugin(ctx, f.name())
	if err != nil {
		return trace.Wrap(err)
	}
	f.plugin = plugin
	f.takenUp = f.takenUp || plugin.Status.Rotation.Request == f.request
	if f.switchedTo == "" {
		return nil
	}
	return move{plugin: f.name(), credential: f.switchedTo}.checkStillNewest(ctx, f.api, &plugin)
}
