package jamf

import (
	"context"
	"net/http"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	changePassword     = "Change Password"
	changePasswordPath = "/v1/user/change-password"
)

func passwordRotator() plugins.Rotator {
	return plugins.Rotator{
		RotationMethod: types.RotationMethod{
			Kind:       types.CredentialBasicAuth,
			Model:      types.RotationSet,
			Permission: "The user must be a local one, with the privilege Change Password.",
			Risk:       "A thief can change this user's password too, which locks the plugin out, but nobody else's.",
		},
		Check: func(ctx context.Context, env *plugins.Env) error {
			return trace.Wrap(newUserClient(env).requirePrivileges(ctx, changePassword))
		},
		Make: setPassword,
	}
}

func newUserClient(env *plugins.Env) *client {
	c := newClient(env)
	c.api.ForbiddenHint = "Grant the user the privilege Change Password, under Jamf Pro Server Actions."
	return c
}

type passwordChange struct {
	Current string `json:"currentPassword"`
	New     string `json:"newPassword"`
}

// setPassword never tries the new password, as failed logins can lock the user out.
func setPassword(ctx context.Context, env *plugins.Env, order plugins.Order) (plugins.Made, error) {
	current, err := env.Credential(ctx)
	if err != nil {
		return plugins.Made{}, trace.Wrap(err)
	}
	c := newUserClient(env)
	if err := c.requirePrivileges(ctx, changePassword); err != nil {
		return plugins.Made{}, beforeSending(err)
	}
	c.api.Classify = c.judgePasswordChange
	_, err = plugins.Post[struct{}](ctx, c.api, c.base+changePasswordPath, passwordChange{
		Current: current.BasicAuth.Password.Reveal(),
		New:     order.Credential.BasicAuth.Password.Reveal(),
	})
	return plugins.Made{}, trace.Wrap(err)
}

// judgePasswordChange goes by the status, which is all that Jamf documents of a success.
func (c *client) judgePasswordChange(reply *http.Response, _ []byte, verdict *types.VendorError) *types.VendorError {
	isLogin := !strings.HasSuffix(reply.Request.URL.Path, changePasswordPath)
	switch {
	case isLogin:
	case verdict == nil && reply.StatusCode != http.StatusAccepted:
		return c.api.Malformed()
	case reply.StatusCode == http.StatusBadRequest:
		verdict.Message = "Jamf Pro refused the new password (400)."
		verdict.Hint = "Check that the user is a local one, and that the password policy allows " +
			"32 characters and a change this soon after the last."
	}
	return verdict
}
