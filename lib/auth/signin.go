package auth

import (
	"context"
	"net/netip"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/util/password"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/internal/util/throttle"
	"github.com/plugsafe/plugsafe/lib/events"
)

// signIns throttles failed sign-ins on this server. The tightest limit is on a
// name from one address, so that one stranger cannot lock a person out.
type signIns struct {
	hasher                    *password.Hasher
	byPair, byAddress, byName throttle.Limiter
	// sessions bounds the successful ones of a person, each of which is an event.
	sessions throttle.Limiter
}

func newSignIns() *signIns {
	return &signIns{
		hasher:    password.NewHasher(),
		byPair:    throttle.Limiter{Burst: 5, Interval: time.Minute},
		byAddress: throttle.Limiter{Burst: 30, Interval: 10 * time.Second},
		byName:    throttle.Limiter{Burst: 30, Interval: 20 * time.Second},
		sessions:  throttle.Limiter{Burst: 100, Interval: time.Minute},
	}
}

// admit takes a turn under each limit before the password is looked at, so that
// parallel guesses gain nothing. refund gives them back.
func (l *signIns) admit(name, address string, now time.Time) (refund func(), ok bool) {
	limits := []struct {
		*throttle.Limiter
		key string
	}{{&l.byPair, address + " " + name}, {&l.byAddress, address}, {&l.byName, name}}
	taken := 0
	refund = func() {
		for _, limit := range limits[:taken] {
			limit.Refund(limit.key)
		}
	}
	for _, limit := range limits {
		if !limit.Take(limit.key, now) {
			refund()
			return nil, false
		}
		taken++
	}
	return refund, true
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

func (s *Server) signIn(ctx context.Context, by actor, req types.SignInRequest) (types.Grant, error) {
	name := text.Clip(userName(req.Name), types.MaxNameBytes)
	address := network(by.RemoteAddr)
	refund, ok := s.signIns.admit(name, address, s.cfg.Clock.Now())
	if !ok {
		s.metrics.denials.Inc()
		return types.Grant{}, trace.LimitExceeded("too many failed sign-ins; wait a minute and try again")
	}
	user, matches, err := s.checkPassword(ctx, name, req.Password)
	if err != nil {
		refund()
		return types.Grant{}, trace.Wrap(err)
	}
	// A name that is no user's stays out of the log: it may be a password in the wrong field.
	by.person = "(unknown)"
	if user != nil {
		by.person = user.Name
	}
	if !matches {
		denial := types.Event{Type: events.UserLogin, Name: by.person, Message: "wrong name or password"}
		s.recordDenial(ctx, "sign-in from "+address, by, denial)
		return types.Grant{}, trace.AccessDenied("wrong name or password")
	}
	refund()
	if !s.signIns.sessions.Take(user.Name, s.cfg.Clock.Now()) {
		err := trace.LimitExceeded("too many sign-ins; wait a minute and try again")
		denial := types.Event{Type: events.UserLogin, Name: user.Name, Message: err.Error()}
		s.recordDenial(ctx, sourceOf(by.audited()), by, denial)
		return types.Grant{}, err
	}
	return s.grant(ctx, accounts.Session, func(session accounts.Ticket) (*accounts.User, error) {
		return user, s.users.PutTicket(ctx, session, user, s.trail(by.audited(), events.UserLogin, user.Name, ""))
	})
}

// checkPassword returns a nil user for an unknown name.
func (s *Server) checkPassword(ctx context.Context, name string, given types.Secret) (*accounts.User, bool, error) {
	var hash string
	user, err := s.users.Get(ctx, name)
	if err == nil && !user.Invited {
		hash, err = s.users.PasswordHash(ctx, user)
	}
	if err != nil && !trace.IsNotFound(err) {
		return nil, false, trace.Wrap(err)
	}
	matches, err := s.signIns.hasher.Verify(ctx, given, hash)
	return user, matches, trace.Wrap(err)
}

func (s *Server) getSession(ctx context.Context, token types.Secret) (types.User, error) {
	user, err := s.users.Redeem(ctx, accounts.Session, token)
	if err != nil {
		return types.User{}, trace.Wrap(err)
	}
	return user.User, nil
}

func (s *Server) signOut(ctx context.Context, by actor, token types.Secret) error {
	user, err := s.getSession(ctx, token)
	if trace.IsNotFound(err) {
		return nil
	} else if err != nil {
		return trace.Wrap(err)
	}
	by.person = user.Name
	trail := s.trail(by.audited(), events.UserLogout, user.Name, "")
	return trace.Wrap(s.users.DeleteTicket(ctx, accounts.Session, token, trail))
}
