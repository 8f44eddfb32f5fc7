package cli

import (
	"cmp"
	"context"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// secondChance covers the manager's first two retries of a credential that passed
// its check and was then rejected. The vendor may not know it everywhere yet.
const secondChance = 25 * time.Second

type waitFlags struct {
	Timeout duration `help:"How long to wait for the plugin to run on the credential (60s, or 20m for a rotation at the vendor)." placeholder:"60s"`
	NoWait  bool     `help:"Return as soon as the change is stored."`
}

func (f waitFlags) timeoutOr(usual time.Duration) time.Duration {
	return cmp.Or(time.Duration(f.Timeout), usual)
}

// move is a plugin on its way to a credential that has just become its newest.
type move struct {
	plugin, credential string
	checked            bool
	// ifItFails is the hint for that case.
	ifItFails string
}

func isRejection(code types.StatusCode) bool {
	return code == types.StatusDegraded || code == types.StatusUnauthorized
}

func (f waitFlags) await(s *session, api *client.Client, m move) error {
	if f.NoWait {
		return nil
	}
	timeout := f.timeoutOr(time.Minute)
	ctx, cancel := context.WithTimeout(s.ctx, timeout)
	defer cancel()
	s.spinner.await("Waiting for " + m.plugin + " to run on " + m.credential)
	secondChanceUntil := time.Now().Add(min(secondChance, timeout/2))
	for pause := 10 * time.Millisecond; ; pause = min(2*pause, 500*time.Millisecond) {
		plugin, err := api.GetPlugin(ctx, m.plugin)
		switch status := plugin.Status; {
		case ctx.Err() != nil && s.ctx.Err() == nil:
			return hint.Add(
				trace.Errorf("%s is stored, but %s has not moved to it within %s",
					m.credential, m.plugin, text.Duration(timeout)),
				"See 'plugsafe get plugins %s', and check that a server runs the plugins.", m.plugin)
		case err != nil:
			return trace.Wrap(err)
		case status.Code == types.StatusPaused:
			s.say("plugin/%s is paused, and starts on %s when it is resumed", m.plugin, m.credential)
			return nil
		case status.NewestCredential == m.credential && status.Code == types.StatusRunning:
			s.say("plugin/%s is running on %s", m.plugin, m.credential)
			return nil
		case m.checked && isRejection(status.Code) && time.Now().Before(secondChanceUntil):
		case status.NewestCredential == m.credential:
			err := trace.Errorf("%s is stored, but %s is %s. %s", m.credential, m.plugin, status.Code, status.Message)
			return hint.Add(err, "%s", m.ifItFails)
		}
		if err := m.checkStillNewest(ctx, api, &plugin); err != nil && ctx.Err() == nil {
			return trace.Wrap(err)
		}
		time.Sleep(pause)
	}
}

// checkStillNewest ends a wait that a concurrent rotation or deletion has made pointless.
func (m move) checkStillNewest(ctx context.Context, api *client.Client, plugin *types.Plugin) error {
	credentials, _, err := api.ListPluginStaticCredentials(ctx, types.CredentialQuery{Plugin: m.plugin})
	if err == nil && lineup.Index(lineup.Matches(plugin, credentials), m.credential) != 0 {
		return trace.CompareFailed("%s was stored, and has already been superseded or deleted", m.credential)
	}
	return trace.Wrap(err)
}
