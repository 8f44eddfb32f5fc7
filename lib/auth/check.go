package auth

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/gravitational/trace"
	"golang.org/x/sync/errgroup"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	// checkPatience is in real time, and ends before a client's attempt does.
	checkPatience = 25 * time.Second
	// checksAtOnce stays under the connections that vendors allow one client.
	checksAtOnce = 4
	statusPause  = 50 * time.Millisecond
)

// checking is one request to try all credentials of a plugin.
type checking struct {
	server *Server
	by     services.Actor
	plugin *services.StoredPlugin
	typ    *pluginhost.Type
}

func (s *Server) checkPlugin(ctx context.Context, by actor, name string) ([]types.CredentialCheck, error) {
	if err := s.allow(ctx, by, "checks"); err != nil {
		return nil, trace.Wrap(err)
	}
	plugin, typ, err := s.readWithType(ctx, name)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if !by.Scope.Admits(plugin.Metadata.Labels) {
		return nil, trace.NotFound("plugin %q does not exist", name)
	}
	c := checking{server: s, by: by.audited(), plugin: plugin, typ: typ}
	run := c.checkStatic
	if plugin.Credentials.OAuth {
		run = c.checkOAuth
	}
	checks, err := run(ctx)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if err := s.credentials.RecordChecks(ctx, c.by, plugin, checks); err != nil {
		return nil, trace.Wrap(err)
	}
	return checks, nil
}

func (c checking) checkStatic(ctx context.Context) ([]types.CredentialCheck, error) {
	stored, err := c.server.credentials.CredentialsOf(ctx, c.plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if len(stored) == 0 {
		return nil, trace.BadParameter("plugin %q has no credential to check; add one", c.plugin.Metadata.Name)
	}
	checks, err := c.tryAll(ctx, stored)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if !c.plugin.Paused && contradictsStatus(c.plugin, stored, checks) {
		err = c.server.plugins.RequestRestart(ctx, c.plugin)
	}
	return checks, trace.Wrap(err)
}

// tryAll sends each secret once, however many credentials have it, as more could lock an account.
func (c checking) tryAll(ctx context.Context, stored []types.CredentialInfo) ([]types.CredentialCheck, error) {
	secrets, outcomes, err := c.readAll(ctx, stored)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	firstWithSecretOf := func(i int) int {
		isSame := func(other types.Credential) bool { return lineup.SameSecret(secrets[i], other) }
		return slices.IndexFunc(secrets, isSame)
	}

	limited, cancel := context.WithTimeout(ctx, checkPatience)
	defer cancel()
	var tries errgroup.Group
	tries.SetLimit(checksAtOnce)
	for i, secret := range secrets {
		if outcomes[i] == nil && firstWithSecretOf(i) == i {
			tries.Go(func() error {
				outcomes[i] = c.typ.Try(limited, c.plugin.Plugin, secret, pluginhost.PrecedentOf(c.plugin))
				return nil
			})
		}
	}
	_ = tries.Wait()

	checks := make([]types.CredentialCheck, len(stored))
	for i, credential := range stored {
		checks[i] = describeTry(credential.Metadata.Name, outcomes[firstWithSecretOf(i)])
	}
	return checks, trace.Wrap(ctx.Err())
}

// readAll has an error in faults for each credential that is damaged or gone.
func (c checking) readAll(
	ctx context.Context, stored []types.CredentialInfo,
) (secrets []types.Credential, faults []error, _ error) {
	purpose := "to check it for " + text.Clip(c.by.User, types.MaxNameBytes)
	for _, credential := range stored {
		secret, err := c.server.credentials.ReadOwn(ctx, c.plugin, credential.Metadata.Name, purpose)
		if err != nil && !errors.Is(err, services.ErrUnreadable) && !trace.IsNotFound(err) {
			return nil, nil, trace.Wrap(err)
		}
		secrets = append(secrets, secret)
		faults = append(faults, err)
	}
	return secrets, faults, nil
}

func describeTry(name string, outcome error) types.CredentialCheck {
	check := types.CredentialCheck{Credential: name}
	failure, isVendors := errors.AsType[*types.VendorError](outcome)
	switch {
	case outcome == nil:
	case isVendors:
		check.Reason = failure.Reason
		check.Message = strings.TrimSpace(failure.Message + " " + failure.Hint)
	case errors.Is(outcome, context.DeadlineExceeded):
		check.Reason = types.VendorUnreachable
		check.Message = "The vendor did not answer in time."
	default:
		check.Reason = types.VendorUnexpected
		check.Message = "Its stored record is damaged, or has just been deleted."
	}
	return check
}

// contradictsStatus reports whether the plugin would do better, or worse, if it started
// afresh. Otherwise it could wait for hours before it tries a credential that was mended.
func contradictsStatus(
	plugin *services.StoredPlugin, stored []types.CredentialInfo, checks []types.CredentialCheck,
) bool {
	status := plugin.Status
	for _, match := range lineup.Matches(&plugin.Plugin, stored) {
		check := checks[lineup.Index(stored, match.Metadata.Name)]
		isInUse := lineup.IsAtWork(status.Code) && check.Credential == status.Credential
		if isInUse {
			return !check.Works()
		}
		if check.Works() {
			return true
		}
	}
	return false
}

// checkOAuth leaves the try to the manager, as nobody else may spend a refresh token.
func (c checking) checkOAuth(ctx context.Context) ([]types.CredentialCheck, error) {
	name := c.plugin.Metadata.Name
	if c.plugin.Paused {
		return nil, errPaused(name)
	}
	if err := c.server.plugins.RequestRestart(ctx, c.plugin); err != nil {
		return nil, trace.Wrap(err)
	}
	for giveUp := time.Now().Add(checkPatience); time.Now().Before(giveUp); time.Sleep(statusPause) {
		now, err := c.server.plugins.GetPlugin(ctx, name)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		if hasAnswer := now.Status.Restart > c.plugin.Restart; hasAnswer {
			return []types.CredentialCheck{checkFromStatus(now.Status)}, nil
		}
	}
	return []types.CredentialCheck{{
		Reason:  types.VendorUnreachable,
		Message: "There was no answer in time. Check that a server runs the plugins.",
	}}, nil
}

func checkFromStatus(status types.PluginStatus) types.CredentialCheck {
	check := types.CredentialCheck{Reason: types.VendorUnexpected, Message: status.Message}
	switch status.Code {
	case types.StatusRunning:
		check.Reason = ""
	case types.StatusUnauthorized:
		check.Reason = types.VendorRejected
	case types.StatusUnreachable:
		check.Reason = types.VendorUnreachable
	}
	return check
}
