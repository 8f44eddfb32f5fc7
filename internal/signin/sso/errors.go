package sso

import (
	"errors"
	"net"
	"regexp"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/gravitational/trace"
	"golang.org/x/oauth2"

	"github.com/plugsafe/plugsafe/api/types"
)

var errAudience = &trace.AccessDeniedError{Message: "the ID token is for another audience than this server's client_id"}

// causes explain the error codes of OAuth. No other text of a provider is repeated, as
// anyone can put some in the address that it redirects to.
var causes = map[string]string{
	"access_denied":       "you declined, or are not assigned to the app there",
	"invalid_client":      "it does not accept the server's client_id and client_secret",
	"unauthorized_client": "the app there does not allow the authorization code flow",
	"invalid_grant":       "its code has expired, was already used or is from another sign-in; start again",
	"invalid_scope":       "it does not know one of the server's scopes",
	"invalid_request":     "it takes the request for malformed; check the app's redirect address",

	"server_error":            "it has a fault; try again later",
	"temporarily_unavailable": "it has a fault; try again later",
}

var errorCode = regexp.MustCompile(`^[a-z]+(_[a-z]+){1,2}$`)

// Refusal is the error for a provider's error code.
func Refusal(code string) error {
	switch {
	case causes[code] != "":
		return trace.AccessDenied("the provider refused (%s): %s", code, causes[code])
	case len(code) <= 32 && errorCode.MatchString(code):
		return trace.AccessDenied("the provider refused (%s); its log says why", code)
	}
	return trace.AccessDenied("the provider sent no code; its log says why")
}

// Entra ID tells its many causes apart by a code in the description.
var entraCode = regexp.MustCompile(`\bAADSTS\d{5,7}\b`)

const entraSecretExpired = "AADSTS7000222"

func explainExchange(err error) error {
	refused, ok := errors.AsType[*oauth2.RetrieveError](err)
	switch {
	case !ok:
		return explainCall(err, "the provider's token endpoint gave an answer that is not a token")
	case refused.ErrorCode == "":
		return trace.AccessDenied("the provider's token endpoint answered with status %d", refused.Response.StatusCode)
	}
	switch code := entraCode.FindString(refused.ErrorDescription); code {
	case "":
		return Refusal(refused.ErrorCode)
	case entraSecretExpired:
		return trace.AccessDenied("the provider refused (%s): the server's client_secret has expired", code)
	default:
		return trace.AccessDenied("%s (%s)", trace.UserMessage(Refusal(refused.ErrorCode)), code)
	}
}

// explainCall names a fault of the network, and says otherwise for any other.
func explainCall(err error, otherwise string) error {
	const unreachable = "the provider cannot be reached"
	if failure, ok := errors.AsType[*types.VendorError](err); ok {
		advice := failure.Message
		if failure.Reason == types.VendorUnreachable { // The hint of any other speaks of a plugin.
			advice += " " + failure.Hint
		}
		return trace.AccessDenied("%s: %s", unreachable, strings.TrimSuffix(advice, "."))
	}
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		return trace.AccessDenied("%s: it did not answer in time", unreachable)
	}
	return trace.AccessDenied("%s", otherwise)
}

// tokenFaults go by the library's words, as it has a type for only one of them.
var tokenFaults = []struct {
	words string
	err   error
}{
	{"unexpected signature algorithm", &trace.AccessDeniedError{
		Message: "the ID token is not signed with a public-key algorithm that the provider has announced",
	}},
	{"fetching keys", &trace.AccessDeniedError{Message: "the provider's signing keys cannot be fetched"}},
	{"failed to verify signature", &trace.AccessDeniedError{Message: "the ID token's signature is not the provider's"}},
	{"issued by a different provider", &trace.AccessDeniedError{Message: "the ID token is from another issuer"}},
	{"expected audience", errAudience},
	{"before the nbf", &trace.AccessDeniedError{Message: "the ID token is not valid yet; check the server's clock"}},
}

func explainToken(err error) error {
	if _, expired := errors.AsType[*oidc.TokenExpiredError](err); expired {
		return trace.AccessDenied("the ID token has expired; check the server's clock")
	}
	for _, fault := range tokenFaults {
		if strings.Contains(err.Error(), fault.words) {
			return fault.err
		}
	}
	return trace.AccessDenied("the ID token is malformed")
}
