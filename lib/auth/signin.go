package auth

import (
	"context"
	"crypto/rand"
	"errors"
	"net/netip"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/signin/sso"
	"github.com/plugsafe/plugsafe/internal/store"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/util/password"
	"github.com/plugsafe/plugsafe/internal/util/throttle"
	"github.com/plugsafe/plugsafe/lib/events"
)

// unknownPerson is whom a failure is recorded of until there is a user to name. What
// was typed stays out of the log: it may be a password in the wrong field.
const unknownPerson = "(unknown)"

// signIns is what all methods of signing in need.
type signIns struct {
	hasher     *password.Hasher
	attempts   *accounts.Attempts
	challenges *accounts.Challenges
	// provider is nil without single sign-on.
	provider *sso.Provider
	// sessions bounds the successful ones of a person on this server, each of which is an event.
	sessions throttle.Limiter
}

func newSignIns(ctx context.Context, cfg Config, opened *store.Store) (*signIns, error) {
	key, err := opened.SignInKey(ctx)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	s := &signIns{
		hasher:     password.NewHasher(),
		attempts:   accounts.NewAttempts(opened.Backend, key),
		challenges: accounts.NewChallenges(opened.Backend, key),
		sessions:   throttle.Limiter{Burst: 100, Interval: time.Minute},
	}
	if cfg.SignIn.SSO != nil {
		s.provider, err = sso.New(sso.Config(*cfg.SignIn.SSO), cfg.Network, cfg.Outbound, cfg.Clock)
	}
	return s, trace.Wrap(err)
}

func (s *Server) signInOptions() types.SignInOptions {
	options := types.SignInOptions{Passwords: !s.cfg.SignIn.DisablePasswords}
	if provider := s.cfg.SignIn.SSO; provider != nil {
		options.Provider = provider.Title
	}
	return options
}

// attempt is one try of a person to prove who they are.
type attempt struct {
	server *Server
	by     actor
	method types.SignInMethod
	// eventType is that under which it is recorded, whatever its outcome.
	eventType string
	details   map[string]string
	// turns are the limits under which it has been counted.
	turns []accounts.Limit
}

func (s *Server) newAttempt(by actor, method types.SignInMethod) *attempt {
	by.person = unknownPerson
	details := map[string]string{"method": string(method)}
	return &attempt{server: s, by: by, method: method, eventType: events.UserLogin, details: details}
}

// identify names the person whom the attempt claims to be.
func (a *attempt) identify(name string) { a.by.person = name }

// addressLimit holds for each method apart, so that guessed passwords keep nobody from the others.
func (a *attempt) addressLimit() accounts.Limit {
	key := string(a.method) + " from " + network(a.by.RemoteAddr)
	return accounts.Limit{Key: key, Burst: 30, Interval: 10 * time.Second}
}

// takeTurns counts the attempt as a failure before its proof is looked at, so that
// parallel guesses gain nothing.
func (a *attempt) takeTurns(ctx context.Context, limits ...accounts.Limit) error {
	limits = append(limits, a.addressLimit())
	if err := a.server.signIns.attempts.Take(ctx, limits); err != nil {
		return trace.Wrap(err)
	}
	a.turns = limits
	return nil
}

// refundTurns takes that back. If it fails, the person has one try less for a while.
func (a *attempt) refundTurns(ctx context.Context) {
	if err := a.server.signIns.attempts.Refund(ctx, a.turns); err != nil && ctx.Err() == nil {
		a.server.cfg.Log.WithError(err).Warn("A sign-in stays counted as a failed one.")
	}
}

// spend uses up the challenge that the attempt answers.
func (a *attempt) spend(ctx context.Context, binding accounts.Binding, challenge string) error {
	if err := a.takeTurns(ctx); err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(a.server.signIns.challenges.Spend(ctx, binding, challenge))
}

// takeSession counts a success.
func (a *attempt) takeSession() error {
	if !a.server.signIns.sessions.Take(a.by.person, a.server.cfg.Clock.Now()) {
		return trace.LimitExceeded("too many sign-ins; wait a minute and try again")
	}
	return nil
}

// newSession returns the ticket for a browser that has succeeded.
func (a *attempt) newSession() accounts.Ticket {
	now := a.server.cfg.Clock.Now().UTC()
	return accounts.Ticket{
		Kind:    accounts.Session,
		Token:   types.NewSecret(rand.Text()),
		Expires: now.Add(sessionLifetime),
		SignIn:  accounts.SignIn{Method: a.method, Created: now, Client: a.by.client, Address: a.by.RemoteAddr},
	}
}

// commit stores edit together with a new session. changes are the events of what else it does.
func (a *attempt) commit(ctx context.Context, edit *accounts.Edit, changes ...types.Event) (types.Grant, error) {
	session := a.newSession()
	edit.Issue(session)
	user, err := edit.Commit(ctx, backend.Trail{Events: append(changes, a.event(events.UserLogin, ""))})
	if err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	return types.Grant{Token: session.Token, Expires: session.Expires, User: user}, nil
}

// event is something that the person has done, with the method.
func (a *attempt) event(eventType, message string) types.Event {
	event := types.Event{Type: eventType, Name: a.by.person, Message: message, Details: a.details, Success: true}
	return a.by.audited().Stamp(event, a.server.cfg.Clock.Now())
}

// end returns the attempt's outcome, after recording it if it is a refusal.
func (a *attempt) end(ctx context.Context, err error) error {
	if isRefusal(err) {
		failure := types.Event{
			Type:    a.eventType,
			Name:    a.by.person,
			Message: trace.UserMessage(err),
			Details: a.details,
		}
		a.server.recordDenial(ctx, "sign-in from "+network(a.by.RemoteAddr), a.by, failure)
	}
	return trace.Wrap(err)
}

// isRefusal is false for a fault of ours, and for a slip in a form.
func isRefusal(err error) bool {
	isTurnedAway := trace.IsAccessDenied(err) || trace.IsLimitExceeded(err) || trace.IsAlreadyExists(err)
	return isTurnedAway || errors.Is(err, accounts.ErrVoid)
}

// network drops the port, and the part of an IPv6 address that one host can vary.
func network(remoteAddr string) string {
	addr, err := netip.ParseAddr(remoteAddr)
	if withPort, portErr := netip.ParseAddrPort(remoteAddr); portErr == nil {
		addr, err = withPort.Addr(), nil
	}
	if err != nil {
		return remoteAddr
	}
	if addr = addr.Unmap(); addr.Is6() {
		return netip.PrefixFrom(addr.WithZone(""), 64).Masked().String()
	}
	return addr.String()
}
