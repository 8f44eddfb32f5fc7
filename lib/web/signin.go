package web

import (
	"fmt"
	"net/http"
	"regexp"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/password"
)

type signInForm struct {
	*form
	Name, Password, Repeat *field
	// Invitee is whom an invitation is for.
	Invitee types.User
}

func (v *visit) newLoginForm() signInForm {
	f := v.newForm()
	return signInForm{
		form: f,
		Name: f.add(field{Name: "name", Label: "Name", Required: true, Autocomplete: "username"}),
		Password: f.add(field{
			Name:         "password",
			Label:        "Password",
			Type:         inputPassword,
			Required:     true,
			Autocomplete: "current-password",
		}),
	}
}

func (f signInForm) request() types.SignInRequest {
	return types.SignInRequest{Name: f.Name.Value, Password: f.secret(f.Password)}
}

func (v *visit) loginPage() error {
	return render(v, http.StatusOK, "login", "Sign in", v.newLoginForm())
}

// ownPath admits no address that a browser could take for another host's.
var ownPath = regexp.MustCompile(`^/[a-z][\w.~%/?&=+@*:-]*$`)

func (v *visit) login() error {
	f := v.newLoginForm()
	session, err := v.API.SignIn(v.ctx, f.request())
	if err != nil {
		return render(v, f.fail(err), "login", "Sign in", f)
	}
	v.setCookie(sessionCookie, session.Token)
	if next := v.query("next"); ownPath.MatchString(next) {
		return v.redirect(next, "")
	}
	return v.redirect("/plugins", "")
}

func (v *visit) logout() error {
	if err := v.API.SignOut(v.ctx, v.session); err != nil {
		return trace.Wrap(err)
	}
	v.setCookie(sessionCookie, types.Secret{})
	return v.redirect("/login", "signed-out")
}

func (v *visit) newInvitationForm() (signInForm, error) {
	invitee, err := v.API.GetInvitation(v.ctx, types.NewSecret(v.r.PathValue("token")))
	if trace.IsNotFound(err) {
		err = trace.NotFound(
			"this link has expired or was already used; sign in, or ask an administrator for a new one")
	}
	f := v.newLoginForm()
	f.Invitee = invitee
	f.Password.Autocomplete = "new-password"
	f.Password.Help = fmt.Sprintf("At least %d characters.", password.MinLength)
	f.Repeat = f.add(field{
		Name:         "repeat",
		Label:        "Password again",
		Type:         inputPassword,
		Required:     true,
		Autocomplete: "new-password",
	})
	return f, trace.Wrap(err)
}

func (v *visit) invitationPage() error {
	f, err := v.newInvitationForm()
	if err != nil {
		return trace.Wrap(err)
	}
	return render(v, http.StatusOK, "invite", "Welcome", f)
}

func (v *visit) acceptInvitation() error {
	f, err := v.newInvitationForm()
	if err != nil {
		return trace.Wrap(err)
	}
	if !f.secret(f.Password).Equal(f.secret(f.Repeat)) {
		return render(v, f.failAt(f.Repeat, trace.BadParameter("the two passwords differ")), "invite", "Welcome", f)
	}
	session, err := v.API.AcceptInvitation(v.ctx, types.NewSecret(v.r.PathValue("token")), f.request())
	if err != nil {
		return render(v, f.fail(err), "invite", "Welcome", f)
	}
	v.setCookie(sessionCookie, session.Token)
	return v.redirect("/plugins", "")
}
