package cli

import (
	"cmp"
	"strconv"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// syncTimeout is long, as a large org's first sync waits out rate limits.
const syncTimeout = 20 * time.Minute

// controlFlags are those of a command that asks the manager to act, and waits until it has.
type controlFlags struct {
	pluginArg
	Timeout duration `help:"How long to wait for the outcome (60s, or 20m for a sync)." placeholder:"60s"`
	NoWait  bool     `help:"Return as soon as the request is stored."`
}

type pauseCmd struct{ controlFlags }

func (c *pauseCmd) Run(s *session) error {
	return c.carryOut(s, types.PluginPause, time.Minute, func(status types.PluginStatus) error {
		s.say("plugin/%s is paused. %s", c.Plugin, status.Message)
		if step := status.Rotation.Step; step != "" {
			s.warn("A rotation at the vendor is half done, at the step " + string(step) + ". " +
				"It goes on when you resume.")
		}
		return nil
	})
}

type resumeCmd struct{ controlFlags }

func (c *resumeCmd) Run(s *session) error {
	return c.carryOut(s, types.PluginResume, time.Minute, func(status types.PluginStatus) error {
		if !lineup.IsAtWork(status.Code) && status.Code != types.StatusStarting {
			return trace.Errorf("%s was resumed, but is %s. %s", c.Plugin, status.Code, status.Message)
		}
		s.say("plugin/%s is %s", c.Plugin, status.Code)
		s.warn(status.Message, status.Warning)
		return nil
	})
}

type syncCmd struct{ controlFlags }

func (c *syncCmd) Run(s *session) error {
	return c.carryOut(s, types.PluginSync, syncTimeout, func(status types.PluginStatus) error {
		if !lineup.IsAtWork(status.Code) {
			return trace.Errorf("%s did not sync, and is %s. %s", c.Plugin, status.Code, status.Message)
		}
		counts := map[string]string{}
		for kind, count := range status.Inventory {
			counts[kind] = strconv.FormatInt(count, 10)
		}
		s.say("plugin/%s synced: %s", c.Plugin, text.Line(cmp.Or(text.Pairs(counts), "no items")))
		s.warn(status.Message, status.Warning)
		return nil
	})
}

// carryOut calls report with the status that shows the outcome, if it waits for that.
func (f *controlFlags) carryOut(
	s *session, action types.PluginAction, usualTimeout time.Duration, report func(types.PluginStatus) error,
) error {
	api, err := s.connect(types.RoleProxy)
	if err != nil {
		return trace.Wrap(err)
	}
	result, err := api.ControlPlugin(s.ctx, f.Plugin, action)
	switch {
	case trace.IsBadParameter(err):
		return hint.Add(err, "'plugsafe get plugins %s' shows its type and status.", f.Plugin)
	case err != nil:
		return trace.Wrap(err)
	case action == types.PluginResume && !result.Changed():
		s.say("plugin/%s is not paused", f.Plugin)
		if plugin, _ := api.GetPlugin(s.ctx, f.Plugin); plugin.Status.Rotation.NeedsPerson {
			s.note("note: To let its rotation go on, run 'plugsafe rotate %s --resume'.", f.Plugin)
		}
		return nil
	case f.NoWait:
		s.say("plugin/%s: the request to %s it is stored", f.Plugin, action)
		return nil
	}

	s.spinner.await("Waiting for " + f.Plugin + " to " + string(action))
	isOutcome := func(status types.PluginStatus) bool { return showsOutcome(result, action, status) }
	status, err := s.awaitStatus(f.Plugin, cmp.Or(time.Duration(f.Timeout), usualTimeout), isOutcome)
	if err != nil {
		return trace.Wrap(err)
	}
	return report(status)
}

// showsOutcome does not make a resumption wait for the first sync.
func showsOutcome(result types.WriteResult, action types.PluginAction, status types.PluginStatus) bool {
	switch action {
	case types.PluginPause:
		return status.Code == types.StatusPaused
	case types.PluginResume:
		return lineup.IsAtWork(status.Code) || status.Restart >= result.Restart
	}
	return status.Restart >= result.Restart
}

func (s *session) awaitStatus(
	name string, timeout time.Duration, isOutcome func(types.PluginStatus) bool,
) (types.PluginStatus, error) {
	const goesOn = "The request is stored, and goes on without this command."
	giveUp := time.Now().Add(timeout)
	for pause := 10 * time.Millisecond; time.Now().Before(giveUp); pause = min(2*pause, 500*time.Millisecond) {
		plugin, err := s.api.GetPlugin(s.ctx, name)
		if err != nil {
			return types.PluginStatus{}, hint.Add(err, goesOn)
		}
		if isOutcome(plugin.Status) {
			return plugin.Status, nil
		}
		time.Sleep(pause)
	}
	return types.PluginStatus{}, hint.Add(trace.Errorf("%s shows no outcome after %s", name, text.Duration(timeout)),
		goesOn+" See 'plugsafe get plugins %s', and check that a server runs the plugins.", name)
}
