package web

import (
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/signin/handover"
)

// loginPage offers each way in that the server has.
type loginPage struct {
	*form
	types.SignInOptions
	Name, Password *field
	Passkey        passkeyButton
	// NeedsPasskey means that a right password was not enough.
	NeedsPasskey bool
	// Query passes on where to go afterwards.
	Query string
}

// IsForCommandLine holds on the way to its confirmation.
func (p *loginPage) IsForCommandLine() bool {
	return strings.HasPrefix(p.Query, nextQuery(handover.ConfirmPath))
}

func (v *visit) newLoginPage() *loginPage {
	f := v.newForm()
	return &loginPage{
		form:     f,
		Name:     f.add(nameInput),
		Password: f.addPassword("password", "Password", "current-password"),
		Query:    nextQuery(v.query("next")),
	}
}

var nameInput = field{Name: "name", Label: "Name", Required: true, Autocomplete: "username"}

func (f *form) addPassword(name, label, autocomplete string) *field {
	return f.add(field{Name: name, Label: label, Type: inputPassword, Required: true, Autocomplete: autocomplete})
}

func (v *visit) renderLogin(status int, page *loginPage) (err error) {
	if page.SignInOptions, err = v.API.GetSignInOptions(v.ctx); err != nil {
		return trace.Wrap(err)
	}
	page.Passkey, err = v.newPasskeyButton("/login"+page.Query, v.API.BeginPasskeySignIn, v.browserKey())
	if err != nil {
		return trace.Wrap(err)
	}
	return render(v, status, "login", "Sign in", page)
}

func (v *visit) loginPage() error { return v.renderLogin(http.StatusOK, v.newLoginPage()) }

// refuseLogin shows the page again, with the reason.
func (v *visit) refuseLogin(page *loginPage, err error) error {
	_, page.NeedsPasskey = errors.AsType[*types.PasskeyError](err)
	return v.renderLogin(page.fail(err), page)
}

func (v *visit) login() error {
	page := v.newLoginPage()
	req := types.SignInRequest{Name: page.Name.Value, Password: page.secret(page.Password)}
	session, err := v.API.SignIn(v.ctx, req)
	if err != nil {
		return v.refuseLogin(page, err)
	}
	return v.enter(session, v.query("next"))
}

func (v *visit) loginWithPasskey() error {
	session, err := v.API.CompletePasskeySignIn(v.ctx, v.passkeyAnswer(v.browserKey()))
	if err != nil {
		return v.refuseLogin(v.newLoginPage(), err)
	}
	return v.enter(session, v.query("next"))
}

// enter gives the browser its session in place of any that it had, and goes on to next.
func (v *visit) enter(session types.Grant, next string) error {
	if replaced := v.cookie(sessionCookie); !replaced.IsZero() {
		if err := v.API.SignOut(v.ctx, replaced); err != nil {
			v.Log.WithError(err).Warn("A session that was replaced could not be ended.")
		}
	}
	v.setCookie(sessionCookie, session.Token)
	return v.redirect(ownOr(next, "/plugins"), "")
}

// ownPath admits no address that a browser could take for another host's.
var ownPath = regexp.MustCompile(`^/[a-z][\w.~%/?&=+@*:-]*$`)

// ownOr returns next if it is one of our pages.
func ownOr(next, otherwise string) string {
	if ownPath.MatchString(next) {
		return next
	}
	return otherwise
}

// nextQuery is empty unless next is one of our pages.
func nextQuery(next string) string {
	if !ownPath.MatchString(next) {
		return ""
	}
	return "?next=" + url.QueryEscape(next)
}

func (v *visit) logout() error {
	if err := v.API.SignOut(v.ctx, v.session); err != nil {
		return trace.Wrap(err)
	}
	v.setCookie(sessionCookie, types.Secret{})
	return v.redirect("/login", "signed-out")
}
