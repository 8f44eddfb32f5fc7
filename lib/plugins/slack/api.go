package slack

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const postScope = "chat:write"

// reasons holds the error names that we know, which alone are safe to repeat.
var reasons = map[types.VendorReason][]string{
	types.VendorRejected: {
		"not_authed", "invalid_auth", "token_expired", "token_revoked", "account_inactive",
		"invalid_refresh_token", "not_allowed_token_type",
	},
	types.VendorForbidden: {"missing_scope", "not_in_channel", "restricted_action", "team_access_not_granted"},
	types.VendorUnreachable: {
		"ratelimited", "rate_limited", "internal_error", "fatal_error", "service_unavailable",
		"request_timeout",
	},
	types.VendorRefused: {"no_text", "msg_too_long"},
	types.VendorUnexpected: {
		"channel_not_found", "is_archived", "invalid_code", "bad_redirect_uri",
		"invalid_client_id", "bad_client_secret",
	},
}

var wording = map[types.VendorReason]string{
	types.VendorRejected:    "rejected the credential",
	types.VendorForbidden:   "says that the app lacks a permission",
	types.VendorUnreachable: "is unreachable for now",
	types.VendorRefused:     "refused the message",
	types.VendorUnexpected:  "refused the request",
}

// hints are for the errors that the hint of their reason would put down to the wrong cause.
var hints = map[string]string{
	"not_allowed_token_type": "This is the wrong kind of token, such as an app-level or a configuration token. " +
		"Give the bot token (xoxb-…) from the app's OAuth & Permissions page.",
	"account_inactive":        "The app was removed from the workspace, or that was deleted. Install it again.",
	"missing_scope":           "Give the app the " + postScope + " scope, and install it again.",
	"not_in_channel":          "Invite the app to the channel.",
	"team_access_not_granted": "Add the app to the workspace that has the channel.",
	"channel_not_found":       "Check the setting channel. The app sees a private channel only once it is invited.",
	"is_archived":             "The channel is archived. Choose another in the setting channel.",
}

func site(settings map[string]string) string {
	return strings.TrimSuffix(settings["api_endpoint"], "/api")
}

func newAPI(env *plugins.Env) *plugins.API {
	api := &plugins.API{
		Env: env, Vendor: "Slack",
		RejectedHint:  "Install the app again, and use the new bot token.",
		ForbiddenHint: "Give the app the " + postScope + " scope, and invite it to the channel.",
	}
	// Slack reports most failures with status 200.
	api.Classify = func(reply *http.Response, body []byte, verdict *types.VendorError) *types.VendorError {
		if verdict != nil {
			return verdict
		}
		var outcome struct {
			OK    bool   `json:"ok"`
			Error string `json:"error"`
		}
		if json.Unmarshal(body, &outcome) != nil {
			return api.Malformed()
		}
		scopes := strings.Fields(strings.ReplaceAll(reply.Header.Get("X-OAuth-Scopes"), ",", " "))
		lacksPostScope := len(scopes) > 0 && !slices.Contains(scopes, postScope)
		if outcome.OK && lacksPostScope && strings.HasSuffix(reply.Request.URL.Path, "/auth.test") {
			outcome.Error = "missing_scope"
		} else if outcome.OK {
			return nil
		}
		for reason, names := range reasons {
			if slices.Contains(names, outcome.Error) {
				failure := api.Failure(reason, wording[reason]+" ("+outcome.Error+")")
				failure.Hint = cmp.Or(hints[outcome.Error], failure.Hint)
				return failure
			}
		}
		return api.Failure(types.VendorUnexpected, wording[types.VendorUnexpected])
	}
	return api
}

// ownWords replaces the errors of the Slack library, which can quote a reply.
func ownWords(api *plugins.API, err error) error {
	if _, ours := errors.AsType[*types.VendorError](err); ours || err == nil || errors.Is(err, context.Canceled) {
		return err
	}
	return api.Malformed()
}
