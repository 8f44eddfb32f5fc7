package entraid

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// explainingLogin names the cause of a failed login where Entra ID's number for it is
// known. Its OAuth error alone would blame the secret for nearly everything.
func explainingLogin(login plugins.LoginFunc) plugins.LoginFunc {
	return func(ctx context.Context, api *plugins.API, credential types.Credential) (plugins.Session, error) {
		var known *types.VendorError
		listening := *api
		listening.Classify = func(reply *http.Response, body []byte, verdict *types.VendorError) *types.VendorError {
			if known = loginRefusal(body, api.Env.Settings["tenant_id"]); known != nil {
				known.Status = reply.StatusCode
			}
			return verdict
		}
		session, err := login(ctx, &listening, credential)
		if err != nil && known != nil {
			return session, known
		}
		return session, err
	}
}

// loginRefusal is nil for a number that is not known.
func loginRefusal(body []byte, tenant string) *types.VendorError {
	var refused struct {
		Codes []int `json:"error_codes"`
	}
	_ = json.Unmarshal(body, &refused) // Any other body has no number.
	if len(refused.Codes) == 0 {
		return nil
	}
	code := refused.Codes[0]
	failure := func(reason types.VendorReason, what, hint string) *types.VendorError {
		message := fmt.Sprintf("Entra ID %s (AADSTS%d).", what, code)
		return &types.VendorError{Reason: reason, Message: message, Hint: hint}
	}
	switch code {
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
	}
	return nil
}
