package webhook

import (
	"context"
	"net/url"
	"path"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/egress"
)

func (s *sender) hasSecretAddress() bool { return s.settings["token_in"] == "url" }

// address returns where to post. It may hold the secret, so it goes in no message.
func (s *sender) address(ctx context.Context) (string, error) {
	endpoint := s.settings["api_endpoint"]
	if !s.hasSecretAddress() {
		return endpoint, nil
	}
	credential, err := s.api.Env.Credential(ctx)
	if err != nil {
		return "", trace.Wrap(err)
	}
	if credential.Kind() != types.CredentialAPIToken {
		return "", s.api.Failure(types.VendorUnexpected, "needs its secret address as an api_token, as token_in is url")
	}
	address, isUnder := completeAddress(endpoint, credential.APIToken.Reveal())
	if !isUnder {
		return "", &types.VendorError{
			Reason:  types.VendorRejected,
			Message: "The credential is not an address under api_endpoint, so it was not used.",
			Hint:    "Make api_endpoint the start of the secret address, up to where the secret begins.",
		}
	}
	if address == endpoint {
		return "", &types.VendorError{
			Reason:  types.VendorRejected,
			Message: "The credential is no more than api_endpoint, which everyone can read.",
			Hint:    "Cut api_endpoint off where the secret begins.",
		}
	}
	return address, nil
}

// completeAddress takes a secret that is a whole address, a query, or the end of the path.
func completeAddress(endpoint, secret string) (address string, isUnder bool) {
	base, err := url.Parse(endpoint)
	if err != nil {
		return "", false
	}
	if strings.HasPrefix(strings.ToLower(secret), base.Host+"/") {
		secret = base.Scheme + "://" + secret
	}
	var full *url.URL
	switch {
	case strings.HasPrefix(secret, "?"):
		full = base.JoinPath()
		full.RawQuery = strings.TrimPrefix(base.RawQuery+"&"+secret[1:], "&")
	case strings.Contains(secret, "://"):
		if full, err = url.Parse(secret); err != nil {
			return "", false
		}
	default:
		end, query, hasQuery := strings.Cut(secret, "?")
		full = base.JoinPath(end)
		if hasQuery {
			full.RawQuery = strings.TrimPrefix(base.RawQuery+"&"+query, "&")
		}
	}
	return full.String(), liesUnder(full, base)
}

func liesUnder(full, base *url.URL) bool {
	sameOrigin := egress.Origin(full) == egress.Origin(base) && full.User == nil
	return sameOrigin && strings.HasPrefix(asDirectory(full.Path), asDirectory(base.Path))
}

func asDirectory(p string) string { return strings.TrimSuffix(path.Clean("/"+p), "/") + "/" }
