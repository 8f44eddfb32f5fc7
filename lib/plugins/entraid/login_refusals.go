package entraid

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// explainingLogin names the cause of a failed login by Entra ID's number for it.
// Its OAuth error alone would blame the secret for nearly everything.
func explainingLogin(login plugins.LoginFunc) plugins.LoginFunc {
	return func(ctx context.Context, api *plugins.API, credential types.Credential) (plugins.Session, error) {
		var codes []int
		listening := *api
		listening.Classify = func(_ *http.Response, body []byte, verdict *types.VendorError) *types.VendorError {
			var refused struct {
				Codes []int `json:"error_codes"`
			}
			_ = json.Unmarshal(body, &refused) // Any other body has no number.
			codes = refused.Codes
			return verdict
		}
		session, err := login(ctx, &listening, credential)
		failure, isVendors := errors.AsType[*types.VendorError](err)
		if !isVendors || len(codes) == 0 || failure.Reason == types.VendorUnreachable {
			return session, err
		}
		return session, loginRefusal(codes[0], api.Env.Settings["tenant_id"], failure)
	}
}

// loginRefusal is given what the OAuth error alone has made of the reply.
func loginRefusal(code int, tenant string, general *types.VendorError) *types.VendorError {
	failure := func(reason types.VendorReason, what, hint string) *types.VendorError {
		message := fmt.Sprintf("Entra ID %s (AADSTS%d).", what, code)
		return &types.VendorError{Reason: reason, Message: message, Hint: hint, Status: general.Status}
	}
	switch code {
	case 7000215, 700027: // A wrong secret or key.
		return general
	case 700016:
		return failure(types.VendorRejected, "has no app with this client ID in the tenant "+tenant,
			"Compare tenant_id and the client ID with those on the app's Overview page.")
	case 90002, 900023:
		return failure(types.VendorUnexpected, "knows no tenant "+tenant,
			"Set tenant_id to the directory's ID or domain. In a national cloud, set login_endpoint too.")
	case 7000222:
		return failure(types.VendorRejected, "says that the client secret has expired",
			"Create a new one under the app's Certificates & secrets.")
	case 7000112:
		return failure(types.VendorRejected, "says that the app is disabled in the tenant "+tenant,
			"Enable it under Enterprise applications.")
	case 70011, 500011, 1002012:
		return failure(types.VendorUnexpected, "does not know the scope that was asked for",
			"Set scope to the address of Microsoft Graph in your cloud, followed by /.default.")
	case 53003:
		return failure(general.Reason, "says that Conditional Access blocks the app",
			"Have the policy let the app sign in from this server.")
	}
	return failure(general.Reason, "refused the login", "Look that number up in Microsoft's list of sign-in errors.")
}
