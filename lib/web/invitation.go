package web

import (
	"fmt"
	"net/http"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/password"
)

// newPassword is a password that is typed twice.
type newPassword struct{ Password, Repeat *field }

func (f *form) addNewPassword(label string) *newPassword {
	p := &newPassword{
		Password: f.addPassword("password", label, "new-password"),
		Repeat:   f.addPassword("repeat", label+" again", "new-password"),
	}
	p.Password.Help = fmt.Sprintf("At least %d characters. A few unrelated words make a good one.", password.MinLength)
	return p
}

var errPasswordsDiffer = &trace.BadParameterError{Message: "the two passwords differ"}

func (p *newPassword) differs(f *form) bool { return !f.secret(p.Password).Equal(f.secret(p.Repeat)) }

type invitationPage struct {
	*form
	Invitee types.User
	// Name is for the first user alone.
	Name *field
	// New is nil for someone who gets no password.
	New *newPassword
}

func (v *visit) invitationToken() types.Secret { return types.NewSecret(v.r.PathValue("token")) }

func (v *visit) newInvitationPage() (*invitationPage, error) {
	invitee, err := v.API.GetInvitation(v.ctx, v.invitationToken())
	if trace.IsNotFound(err) {
		return nil, trace.NotFound(
			"this link has expired or was already used; sign in, or ask an administrator for a new one")
	}
	if err != nil {
		return nil, trace.Wrap(err)
	}
	options, err := v.API.GetSignInOptions(v.ctx)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	page := &invitationPage{form: v.newForm(), Invitee: invitee}
	if invitee.Name == "" {
		page.Name = page.add(nameInput)
	}
	if options.Passwords && invitee.Method != types.SignInSSO {
		page.New = page.addNewPassword("Password")
	}
	return page, nil
}

func (v *visit) invitationPage() error {
	page, err := v.newInvitationPage()
	if err != nil {
		return trace.Wrap(err)
	}
	return render(v, http.StatusOK, "invite", "Welcome", page)
}

func (v *visit) acceptInvitation() error {
	page, err := v.newInvitationPage()
	if err != nil {
		return trace.Wrap(err)
	}
	req := types.SignInRequest{Name: page.Name.text()}
	if page.New != nil {
		if page.New.differs(page.form) {
			return render(v, page.failAt(page.New.Repeat, errPasswordsDiffer), "invite", "Welcome", page)
		}
		req.Password = page.secret(page.New.Password)
	}
	session, err := v.API.AcceptInvitation(v.ctx, v.invitationToken(), req)
	if err != nil {
		return render(v, page.fail(err), "invite", "Welcome", page)
	}
	if session.User.Method == "" {
		return v.enter(session, accountPath) // Without a passkey they have no way back in.
	}
	return v.enter(session, "")
}
