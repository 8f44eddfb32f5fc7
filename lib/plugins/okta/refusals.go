package okta

import (
	"encoding/json"
	"net/http"
	"regexp"

	"github.com/plugsafe/plugsafe/api/types"
)

var (
	errKeyWithoutID = refusal("Okta adds no key to an app while one of its keys has no KID.",
		"Trying again does not help. In the Admin Console, replace that key by one with a KID.")
	errTooManyKeys = refusal("Okta allows 50 keys on an app, and all are taken.",
		"Trying again does not help. Delete keys that are not in use.")
	errDuplicateKey  = refusal("Okta has a key with this KID already.", "")
	errLastActiveKey = refusal("Okta does not deactivate the last active key of an app.",
		"Check in the Admin Console that the key in use is active.")

	errCredentialWithoutID = &types.VendorError{
		Reason:  types.VendorRefused,
		Message: "The key in use has no key_id, so Okta might not tell it from a second one.",
		Hint:    "Add the key again, with the KID that the Admin Console shows as its key_id.",
	}
	errNoKeySet = &types.VendorError{
		Reason:  types.VendorUnexpected,
		Message: "Okta finds no keys of an app with this client ID (404).",
		Hint:    "Check that the app keeps its keys in Okta, and not at a URL.",
		Status:  http.StatusNotFound,
	}
)

func refusal(message, hint string) *types.VendorError {
	return &types.VendorError{Reason: types.VendorRefused, Message: message, Hint: hint, Status: http.StatusBadRequest}
}

// causes tells apart the refusals that share one error code. The first match counts,
// as the text about a missing KID may speak of unique ones too.
var causes = []struct {
	wording *regexp.Regexp
	failure *types.VendorError
}{
	{regexp.MustCompile(`(?i)\b(no|without|missing|lacks)\b.{0,12}\bkid\b`), errKeyWithoutID},
	{regexp.MustCompile(`(?i)\b(maximum|limit)\b.*\bkeys\b`), errTooManyKeys},
	{regexp.MustCompile(`(?i)\b(only|last) active\b`), errLastActiveKey},
	{regexp.MustCompile(`(?i)\b(unique|duplicate)\b.*\bkid\b|\bkid\b.*\b(unique|already)\b`), errDuplicateKey},
}

func explainRefusal(body []byte, verdict *types.VendorError) *types.VendorError {
	var refused struct {
		Code   string `json:"errorCode"`
		Causes []struct {
			Summary string `json:"errorSummary"`
		} `json:"errorCauses"`
	}
	isBadRequest := verdict != nil && verdict.Status == http.StatusBadRequest
	if !isBadRequest || json.Unmarshal(body, &refused) != nil || refused.Code != "E0000001" {
		return verdict
	}
	for _, known := range causes {
		for _, cause := range refused.Causes {
			if known.wording.MatchString(cause.Summary) {
				return known.failure
			}
		}
	}
	return verdict
}
