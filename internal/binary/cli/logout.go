package cli

import (
	"errors"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/binary/profile"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

type logoutCmd struct{}

func (logoutCmd) Run(s *session) error {
	login, err := profile.Read()
	switch {
	case errors.Is(err, profile.ErrDamaged):
		s.say("Deleting the damaged login in %s.", profile.Path())
		return profile.Delete()
	case err != nil:
		return trace.Wrap(err)
	case login == nil:
		s.say("You are not signed in.")
		return nil
	}
	if err := s.endLogin(login); err != nil {
		s.note("warning: the server was not told (%s). A copy of the login would work until %s; end it at %s/account.",
			text.Line(trace.UserMessage(err)), formatTime(login.Identity.Expires), login.URL)
	}
	if err := profile.Delete(); err != nil {
		return trace.Wrap(err)
	}
	s.say("Signed out of %s.", login.URL)
	return nil
}

// endLogin sees to it that the server no longer accepts login.
func (s *session) endLogin(login *profile.Login) error {
	if time.Now().After(login.Identity.Expires) {
		return nil
	}
	api, err := s.dial(s.loginCaller(login))
	if err != nil {
		return trace.Wrap(err)
	}
	err = api.EndLogin(s.ctx)
	if hasEndedAlready := trace.IsAccessDenied(err); hasEndedAlready {
		return nil
	}
	return trace.Wrap(err)
}
