package auth

import (
	"context"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/signin/sso"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/events"
)

var errNoProvider = &trace.NotFoundError{Message: "single sign-on is not set up on this server"}

func ssoBinding(req types.SSORequest) accounts.Binding {
	return accounts.Binding{Purpose: "single sign-on", Place: req.RedirectURL, Browser: req.Browser}
}

// ssoAttempt derives the nonce and PKCE's secret from the state. So nothing is stored
// for a stranger, and no proxy ever holds that secret.
func (s *Server) ssoAttempt(req types.SSORequest, state string) sso.Attempt {
	return sso.Attempt{
		RedirectURL: req.RedirectURL,
		State:       state,
		Nonce:       s.signIns.challenges.Derive("nonce", state),
		Verifier:    types.NewSecret(s.signIns.challenges.Derive("verifier", state)),
	}
}

func (s *Server) beginSSO(ctx context.Context, by actor, req types.SSORequest) (string, error) {
	if s.signIns.provider == nil {
		return "", errNoProvider
	}
	state, err := s.signIns.challenges.Issue(ssoBinding(req))
	if err != nil {
		return "", trace.Wrap(err)
	}
	target, err := s.signIns.provider.AuthURL(ctx, s.ssoAttempt(req, state))
	return target, s.newAttempt(by, types.SignInSSO).end(ctx, err)
}

func (s *Server) signInWithSSO(ctx context.Context, by actor, callback types.SSOCallback) (types.Grant, error) {
	if s.signIns.provider == nil {
		return types.Grant{}, errNoProvider
	}
	a := s.newAttempt(by, types.SignInSSO)
	session, err := a.withSSO(ctx, callback)
	return session, a.end(ctx, err)
}

func (a *attempt) withSSO(ctx context.Context, callback types.SSOCallback) (types.Grant, error) {
	s, state := a.server, callback.State.Reveal()
	if err := a.spend(ctx, ssoBinding(callback.SSORequest), state); err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	if callback.Code.IsZero() {
		return types.Grant{}, sso.Refusal(callback.Error)
	}
	person, err := s.signIns.provider.Identify(ctx, s.ssoAttempt(callback.SSORequest, state), callback.Code)
	if err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	a.details["issuer"] = person.Issuer
	a.details["subject"] = text.Line(person.Subject)

	return backend.RetryValue(ctx, func() (types.Grant, error) {
		user, err := s.users.BySubject(ctx, person.Issuer, person.Subject, person.Name)
		if err != nil {
			return types.Grant{}, trace.Wrap(err)
		}
		a.identify(user.Name)
		if person.Refusal != nil {
			return types.Grant{}, a.turnAway(ctx, user, person)
		}
		return a.admitAs(ctx, user, person.Role)
	})
}

// providersEvent is something that happens to the person on the provider's word.
func (a *attempt) providersEvent(eventType, message string) types.Event {
	event := a.event(eventType, message)
	event.User = "(provider)"
	return event
}

// turnAway also ends the sessions of someone whose role the provider has taken away.
func (a *attempt) turnAway(ctx context.Context, user *accounts.User, person sso.Person) error {
	if user.IsStored() && person.HasNoRole {
		removal := a.providersEvent(events.UserDelete, "it no longer gives them a role")
		if err := a.server.users.Delete(ctx, user, backend.Trail{Events: []types.Event{removal}}); err != nil {
			return trace.Wrap(err)
		}
	}
	return person.Refusal
}

// admitAs gives user the role that the provider gives them now, in all their sessions.
func (a *attempt) admitAs(ctx context.Context, user *accounts.User, role types.UserRole) (types.Grant, error) {
	if err := a.takeSession(); err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	edit := a.server.users.Edit(user)
	if err := edit.SetRole(ctx, role); err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	var changes []types.Event
	switch {
	case !user.IsStored():
		changes = append(changes, a.providersEvent(events.UserCreate, "as "+string(role)))
	case user.Role != role:
		changes = append(changes, a.providersEvent(events.UserRole, roleChange(user.Role, role)))
	}
	session, err := a.commit(ctx, edit, changes...)
	if err == nil {
		a.refundTurns(ctx)
	}
	return session, trace.Wrap(err)
}

var editableClaims = []string{"name", "given_name", "family_name", "nickname", "preferred_username"}

// watchProvider tells the operator of a wrong issuer before anyone tries to sign in.
func (s *Server) watchProvider(ctx context.Context) {
	provider := s.signIns.provider
	defer provider.Close()
	if claim := s.cfg.SignIn.SSO.Claim; slices.Contains(editableClaims, claim) {
		s.cfg.Log.Warnf("The claim %q gives roles, and at most providers people can change it themselves.", claim)
	}
	if err := provider.Check(ctx); err != nil && ctx.Err() == nil {
		s.cfg.Log.Warnf("Single sign-on does not work now: %s.", trace.UserMessage(err))
	}
	<-ctx.Done()
}
