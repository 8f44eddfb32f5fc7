package entraid

import (
	"context"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	writeOwnedApps = "Application.ReadWrite.OwnedBy"
	ownership      = "The app needs the application permission " + writeOwnedApps +
		", and its service principal must be an owner of its registration."
	// defaultDirectoryRole is in the tokens of apps that were given no directory role.
	defaultDirectoryRole = "0997a1d0-0d1d-4acb-b408-d5ca73121e90"
	// maxPersonalSecrets is the limit of an app that personal accounts can sign in to.
	maxPersonalSecrets = 2
)

// widerPermissions let an app change a registration that it does not own.
var widerPermissions = []string{"Application.ReadWrite.All", "Directory.ReadWrite.All"}

// checkSecrets fails only on evidence. That an app can read its registration is none
// either way, as every app can.
func checkSecrets(ctx context.Context, env *plugins.Env) error {
	a, registration, err := openApp(ctx, env)
	if err != nil {
		return trace.Wrap(err)
	}
	if err := a.checkPermission(ctx, registration); err != nil {
		return trace.Wrap(err)
	}
	isCapped := strings.Contains(registration.Audience, "PersonalMicrosoftAccount")
	if isCapped && len(registration.Secrets) >= maxPersonalSecrets {
		return &types.VendorError{
			Reason:  types.VendorRefused,
			Message: "Entra ID allows 2 secrets on an app that personal accounts can sign in to, and both are taken.",
			Hint:    "Trying again does not help. Delete a secret that is not in use, or move to a certificate.",
		}
	}
	return nil
}

// rights is what an access token says about its app.
type rights struct {
	PrincipalID    string   `json:"oid"`
	Permissions    []string `json:"roles"`
	DirectoryRoles []string `json:"wids"`
}

// readRights may fail, as Microsoft does not promise that a token for Graph is a JWT.
// The signature goes unchecked: nothing is granted on the strength of it.
func readRights(token types.Secret) (r rights, isReadable bool) {
	parsed, err := jwt.ParseSigned(token.Reveal(), []jose.SignatureAlgorithm{jose.RS256})
	if err != nil || parsed.UnsafeClaimsWithoutVerification(&r) != nil {
		return rights{}, false
	}
	return r, r.PrincipalID != ""
}

func (r rights) mayReachAnyApp() bool {
	isWider := func(permission string) bool { return slices.Contains(widerPermissions, permission) }
	isAssigned := func(role string) bool { return role != defaultDirectoryRole }
	return slices.ContainsFunc(r.Permissions, isWider) || slices.ContainsFunc(r.DirectoryRoles, isAssigned)
}

func (a *app) checkPermission(ctx context.Context, registration appObject) error {
	session, err := a.api.Auth.Login[a.credential.Kind()](ctx, a.api, a.credential)
	if err != nil {
		return trace.Wrap(err)
	}
	granted, isReadable := readRights(session.Token)
	switch {
	case !isReadable, granted.mayReachAnyApp():
		return nil
	case !slices.Contains(granted.Permissions, writeOwnedApps):
		return a.api.Failure(types.VendorForbidden, "has not granted the app the permission "+writeOwnedApps)
	}
	return trace.Wrap(a.checkOwner(ctx, registration, granted.PrincipalID))
}

type owner struct {
	ID string `json:"id"`
}

type ownersPage struct {
	Next   string  `json:"@odata.nextLink"`
	Owners []owner `json:"value"`
}

func (a *app) checkOwner(ctx context.Context, registration appObject, principalID string) error {
	page, _, err := plugins.Get[ownersPage](ctx, a.api, a.byObjectID(registration)+"/owners?$select=id")
	switch {
	case isWithheld(err):
		return nil
	case err != nil:
		return trace.Wrap(err)
	case page.Owners == nil:
		return a.api.Malformed()
	case page.Next != "", slices.Contains(page.Owners, owner{ID: principalID}):
		return nil
	}
	return a.api.Failure(types.VendorForbidden, "does not list the app as an owner of its own registration")
}
