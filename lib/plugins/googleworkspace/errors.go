package googleworkspace

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/plugsafe/plugsafe/api/types"
)

const rejectedHint = "Check that the service account is enabled and has this key, and that the key is " +
	"neither disabled nor expired. A new key can take a few minutes to work."

// errNoSuchResource is Google's own 404. A gateway's proves nothing about a group.
var errNoSuchResource = &types.VendorError{
	Reason:  types.VendorUnexpected,
	Message: "Google does not have what was asked for (404).",
	Hint:    "Check the plugin's settings.",
	Status:  http.StatusNotFound,
}

// keyPolicies are the organisation policies that can forbid an upload.
var keyPolicies = []string{
	"iam.disableServiceAccountKeyUpload",
	"iam.managed.disableServiceAccountKeyUpload",
	"iam.disableServiceAccountKeyCreation",
	"iam.managed.disableServiceAccountKeyCreation",
	"iam.serviceAccountKeyExpiryHours",
}

// explainLoginError goes by the error's code, as the status is 400 or 401 for any of
// them. Only a fault of the key is a rejection: with the others, an older key fails too.
func explainLoginError(_ *http.Response, body []byte, verdict *types.VendorError) *types.VendorError {
	var refusal struct {
		Code        string `json:"error"`
		Description string `json:"error_description"`
	}
	if verdict == nil || verdict.Reason == types.VendorUnreachable || json.Unmarshal(body, &refusal) != nil {
		return verdict
	}
	switch code := refusal.Code; {
	case code == "unauthorized_client", code == "access_denied":
		return reword(verdict, types.VendorForbidden,
			"Google says that the service account lacks domain-wide delegation.",
			"In the Admin console, under Security › API controls, grant its numeric client ID these scopes: "+
				userScope+","+groupScope)
	case code == "invalid_grant" && strings.Contains(refusal.Description, "email or User ID"):
		return reword(verdict, types.VendorUnexpected,
			"Google does not know the user to act as.", "Check the setting admin_email.")
	case code == "invalid_grant" && strings.Contains(refusal.Description, "timeframe"):
		return reword(verdict, types.VendorUnexpected,
			"Google says that the login is dated wrongly.", "Check the clock of the Plugsafe server.")
	case code == "invalid_grant", code == "invalid_client", code == "disabled_client", code == "deleted_client":
		return reword(verdict, types.VendorRejected, "Google rejected the key.", rejectedHint)
	}
	return verdict
}

// explainAPIError tells apart what Google's APIs all report as 403.
func explainAPIError(reply *http.Response, body []byte, verdict *types.VendorError) *types.VendorError {
	hasReason := func(reasons ...string) bool {
		return slices.ContainsFunc(reasons, func(r string) bool { return bytes.Contains(body, []byte(`"`+r+`"`)) })
	}
	switch status := reply.StatusCode; {
	case status == http.StatusNotFound && hasReason("notFound"):
		return errNoSuchResource
	case status != http.StatusForbidden:
		return verdict
	case hasReason("rateLimitExceeded", "userRateLimitExceeded", "quotaExceeded"):
		verdict.Status = http.StatusTooManyRequests // So that a sync waits, and goes on.
		return reword(verdict, types.VendorUnreachable,
			"Google is unreachable for now: it is limiting our rate (403).", "Try again later.")
	case hasReason("accessNotConfigured", "SERVICE_DISABLED"):
		return reword(verdict, types.VendorForbidden, "Google says that an API is not enabled (403).",
			"In the service account's project, enable the Admin SDK API, and for rotation the IAM API.")
	}
	return verdict
}

// explainUploadError names the policy if Google does, and else all that it could be.
func explainUploadError(reply *http.Response, body []byte, verdict *types.VendorError) *types.VendorError {
	if reply.StatusCode/100 != 4 {
		return verdict
	}
	for _, policy := range keyPolicies {
		if bytes.Contains(body, []byte(policy)) {
			return reword(verdict, types.VendorForbidden,
				"Google refused the new key because of the organisation policy "+policy+".",
				"Have the service account's project exempted from that policy.")
		}
	}
	if verdict.Reason == types.VendorRefused {
		verdict.Hint = "A service account can have 10 keys, and an organisation policy can forbid uploads " +
			"(iam.disableServiceAccountKeyUpload) or long lives (iam.serviceAccountKeyExpiryHours)."
	}
	return explainAPIError(reply, body, verdict)
}

func reword(verdict *types.VendorError, reason types.VendorReason, message, hint string) *types.VendorError {
	verdict.Reason = reason
	verdict.Message = message
	verdict.Hint = hint
	return verdict
}

func isForbidden(err error) bool {
	failure, ok := errors.AsType[*types.VendorError](err)
	return ok && failure.Reason == types.VendorForbidden
}
