package entraid

import (
	"encoding/json"
	"net/http"

	"github.com/plugsafe/plugsafe/api/types"
)

// refusals puts Graph's error codes into words of our own.
var refusals = map[string]types.VendorError{
	"Directory_ConcurrencyViolation": {
		Reason:  types.VendorUnreachable,
		Message: "Entra ID is busy with another change to this app.",
		Hint:    "Plugsafe backs off and tries again.",
	},
	"CredentialInvalidLifetimeAsPerAppPolicy": {
		Reason:  types.VendorRefused,
		Message: "Entra ID has a tenant policy against a credential that lasts this long.",
		Hint: "Trying again does not help. Shorten rotation.every, which sets the lifetime, " +
			"or have the app exempted from the app management policy.",
	},
	"CredentialTypeNotAllowedAsPerAppPolicy": {
		Reason:  types.VendorRefused,
		Message: "Entra ID has a tenant policy against new credentials of this kind.",
		Hint: "Trying again does not help. Move from a secret to a certificate, " +
			"or have the app exempted from the app management policy.",
	},
	"Directory_ResourceSizeExceeded": {
		Reason:  types.VendorRefused,
		Message: "Entra ID has no room for another credential on this app.",
		Hint:    "Trying again does not help. Delete secrets and certificates that are not in use.",
	},
	"Request_ResourceNotFound": {
		Reason:  types.VendorUnexpected,
		Message: "Entra ID does not find the app's registration in this tenant.",
		Hint: "If the app is registered in another tenant, trying again does not help: " +
			"only that tenant can change its credentials. Register an app in this one.",
	},
	// A 401, although the login has just worked.
	"Authentication_MissingOrMalformed": {
		Reason:  types.VendorUnexpected,
		Message: "Entra ID did not accept the proof signed with the certificate in use.",
		Hint: "Check that the certificate is on the app's registration, not on its service principal, " +
			"and that this server's clock is right.",
	},
}

func explain(reply *http.Response, body []byte, verdict *types.VendorError) *types.VendorError {
	var refused struct {
		Error struct {
			Code string `json:"code"`
		} `json:"error"`
	}
	if verdict == nil || json.Unmarshal(body, &refused) != nil {
		return verdict
	}
	if reply.StatusCode == http.StatusConflict && refusals[refused.Error.Code].Message == "" {
		refused.Error.Code = "Directory_ConcurrencyViolation"
	}
	refusal, isKnown := refusals[refused.Error.Code]
	if !isKnown {
		return verdict
	}
	refusal.Status = reply.StatusCode
	refusal.RetryAfter = verdict.RetryAfter
	return &refusal
}
