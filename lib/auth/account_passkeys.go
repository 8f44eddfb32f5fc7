package auth

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/signin/passkey"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/events"
)

const (
	// freshness is how long after signing in a person may change their passkeys. It keeps
	// someone who finds an open browser, or a cookie, from taking the account over.
	freshness = 10 * time.Minute

	maxPasskeys         = 10
	maxPasskeyNameBytes = 64
)

func (s *Server) mayChangePasskeys(session *accounts.Holder) error {
	if !session.User.IsLocal() {
		return trace.AccessDenied("you come by single sign-on, so your passkeys are the provider's to keep")
	}
	if s.cfg.Clock.Since(session.Session.Created) > freshness {
		return trace.AccessDenied("sign in again to change your passkeys; that is possible for ten minutes")
	}
	return nil
}

// passkeysToChange returns those of a session's user, if it may change them.
func (s *Server) passkeysToChange(ctx context.Context, session *accounts.Holder) (passkey.Owner, error) {
	if err := s.mayChangePasskeys(session); err != nil {
		return passkey.Owner{}, trace.Wrap(err)
	}
	passkeys, err := s.users.PasskeysOf(ctx, session.User)
	return passkey.Owner{Name: session.User.Name, Passkeys: passkeys}, trace.Wrap(err)
}

// enrolment is one step of adding a passkey.
type enrolment struct {
	site  *passkey.Site
	owner passkey.Owner
	// binding has the handle, as a passkey that was made for another would lock its owner out.
	binding accounts.Binding
}

func (s *Server) newEnrolment(
	ctx context.Context, session *accounts.Holder, req types.PasskeyRequest,
) (*enrolment, error) {
	site, err := passkey.At(req.Origin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	owner, err := s.passkeysToChange(ctx, session)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if len(owner.Keys) >= maxPasskeys {
		return nil, trace.BadParameter("you have the limit of %d passkeys; remove one first", maxPasskeys)
	}
	binding := accounts.Binding{Purpose: "add a passkey of " + owner.Handle, Place: req.Origin, Browser: req.Browser}
	return &enrolment{site: site, owner: owner, binding: binding}, nil
}

func (s *Server) beginAddPasskey(ctx context.Context, req types.PasskeyRequest) ([]byte, error) {
	session, err := s.openSession(ctx, accounts.Session, req.Browser)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	e, err := s.newEnrolment(ctx, session, req)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	challenge, err := s.signIns.challenges.Issue(e.binding)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return e.site.CreationOptions(e.owner, challenge)
}

func (s *Server) completeAddPasskey(ctx context.Context, by actor, answer types.PasskeyAnswer) error {
	return s.changeAccount(ctx, by, answer.Browser, func(c *accountChange) error {
		c.author.eventType = events.PasskeyAdd
		return c.author.end(ctx, s.addPasskey(ctx, c, answer))
	})
}

func (s *Server) addPasskey(ctx context.Context, c *accountChange, answer types.PasskeyAnswer) error {
	e, err := s.newEnrolment(ctx, c.session, answer.PasskeyRequest)
	if err != nil {
		return trace.Wrap(err)
	}
	registration, err := passkey.ParseRegistration(answer.Credential)
	if err != nil {
		return trace.Wrap(err)
	}
	if err := s.signIns.challenges.Spend(ctx, e.binding, registration.Challenge); err != nil {
		return trace.Wrap(err)
	}
	key, err := e.site.Register(e.owner, registration)
	if err != nil {
		return trace.Wrap(err)
	}
	key.Name = cmp.Or(text.Clip(strings.TrimSpace(text.Line(answer.Name)), maxPasskeyNameBytes), "Passkey")
	key.Created = s.cfg.Clock.Now().UTC()
	if !c.session.User.HasPasskeys() {
		c.endOtherSessions() // They began with a password, which is no longer enough.
	}
	e.owner.Keys = append(e.owner.Keys, key)
	c.edit.SetPasskeys(e.owner.Passkeys)
	c.record(events.PasskeyAdd, key.Name)
	if s.cfg.SignIn.lacksPasskey(c.session) {
		c.session.Session.Method = types.SignInPasskey // It has just shown one.
	}
	return nil
}

func (s *Server) deletePasskey(ctx context.Context, by actor, token types.Secret, id string) error {
	return s.changeAccount(ctx, by, token, func(c *accountChange) error {
		c.author.eventType = events.PasskeyRemove
		return c.author.end(ctx, s.removePasskey(ctx, c, id))
	})
}

func (s *Server) removePasskey(ctx context.Context, c *accountChange, id string) error {
	owner, err := s.passkeysToChange(ctx, c.session)
	if err != nil {
		return trace.Wrap(err)
	}
	i := slices.IndexFunc(owner.Keys, func(key accounts.Passkey) bool { return key.Describe().ID == id })
	if i < 0 {
		return trace.NotFound("you have no such passkey")
	}
	canDoWithout := s.canUsePassword(c.session.User) && !s.cfg.SignIn.RequirePasskeys
	if len(owner.Keys) == 1 && !canDoWithout {
		return trace.BadParameter("you cannot sign in without a passkey; add another before you remove this one")
	}
	c.record(events.PasskeyRemove, owner.Keys[i].Name)
	owner.Keys = slices.Delete(owner.Keys, i, i+1)
	c.edit.SetPasskeys(owner.Passkeys)
	c.endOtherSessions() // Whoever found the key may have one of them.
	return nil
}
