package web

import (
	"net/http"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

const accountPath = "/account"

type accountPage struct {
	types.Account
	types.SignInOptions
	Passkey     passkeyButton
	PasskeyForm *form
	PasskeyName *field

	PasswordForm *form
	Current      *field
	New          *newPassword
	// Query passes on where someone was going who must first add a passkey.
	Query     string
	PublicURL string
}

func (v *visit) newAccountPage() *accountPage {
	page := &accountPage{
		PasskeyForm:  v.newForm(),
		PasswordForm: v.newForm(),
		Query:        nextQuery(v.query("next")),
		PublicURL:    v.PublicURL,
	}
	page.PasskeyName = page.PasskeyForm.add(field{
		Name:        "passkey_name",
		Label:       "Name for the new passkey",
		Placeholder: "Work laptop",
		Optional:    true,
	})
	page.Current = page.PasswordForm.addPassword("current_password", "Current password", "current-password")
	page.New = page.PasswordForm.addNewPassword("New password")
	return page
}

// CanSignInAgain is false for someone whom only a link lets in.
func (p *accountPage) CanSignInAgain() bool {
	return p.User.Method == types.SignInPasskey || (p.User.Method == types.SignInPassword && p.Passwords)
}

// SignInAgain is the link to a fresh session that comes back here.
func (p *accountPage) SignInAgain() string { return "/login" + nextQuery(accountPath+p.Query) }

func (v *visit) renderAccount(status int, page *accountPage) (err error) {
	if page.Account, err = v.API.GetAccount(v.ctx, v.session); err != nil {
		return trace.Wrap(err)
	}
	if page.SignInOptions, err = v.API.GetSignInOptions(v.ctx); err != nil {
		return trace.Wrap(err)
	}
	if page.MayChangePasskeys {
		page.Passkey, err = v.newPasskeyButton(accountPath+page.Query, v.API.BeginAddPasskey, v.session)
		if err != nil {
			return trace.Wrap(err)
		}
	}
	if page.MustAddPasskey {
		return render(v, status, "first_passkey", "Add a passkey", page)
	}
	return render(v, status, "account", "Your account", page)
}

func (v *visit) accountPage() error { return v.renderAccount(http.StatusOK, v.newAccountPage()) }

func (v *visit) changePassword() error {
	page := v.newAccountPage()
	f := page.PasswordForm
	if page.New.differs(f) {
		return v.renderAccount(f.failAt(page.New.Repeat, errPasswordsDiffer), page)
	}
	change := types.PasswordChange{
		Session: v.session,
		Current: f.secret(page.Current),
		New:     f.secret(page.New.Password),
	}
	if err := v.API.ChangePassword(v.ctx, change); err != nil {
		return v.renderAccount(f.fail(err), page)
	}
	return v.redirect(accountPath, "password-changed")
}

func (v *visit) addPasskey() error {
	page := v.newAccountPage()
	answer := v.passkeyAnswer(v.session)
	answer.Name = page.PasskeyName.text()
	if err := v.API.CompleteAddPasskey(v.ctx, answer); err != nil {
		return v.renderAccount(page.PasskeyForm.fail(err), page)
	}
	return v.redirect(ownOr(v.query("next"), accountPath+"?done=passkey-added"), "")
}

func (v *visit) deletePasskey() error {
	if err := v.API.DeletePasskey(v.ctx, v.session, v.r.PostForm.Get("id")); err != nil {
		page := v.newAccountPage()
		return v.renderAccount(page.PasskeyForm.fail(err), page)
	}
	return v.redirect(accountPath, "passkey-removed")
}

func (v *visit) endSession() error {
	if err := v.API.EndSession(v.ctx, v.session, v.r.PostForm.Get("id")); err != nil {
		return trace.Wrap(err)
	}
	return v.redirect(accountPath, "session-ended")
}

func (v *visit) endOtherSessions() error {
	if err := v.API.EndOtherSessions(v.ctx, v.session); err != nil {
		return trace.Wrap(err)
	}
	return v.redirect(accountPath, "sessions-ended")
}
