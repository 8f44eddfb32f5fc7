package entraid

import (
	"context"
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"strings"

	"github.com/go-jose/go-jose/v4"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/clientjwt"
	"github.com/plugsafe/plugsafe/internal/util/keys"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

func newAPI(env *plugins.Env) *plugins.API {
	loginBySecret := plugins.ClientCredentials(tokenURL(env), false, env.Settings["scope"])
	return &plugins.API{
		Env: env, Vendor: "Entra ID",
		Auth: &plugins.Auth{Login: map[types.CredentialKind]plugins.LoginFunc{
			types.CredentialOAuthClientSecret: explainingLogin(loginBySecret),
			types.CredentialPrivateKey:        explainingLogin(loginByCertificate),
		}},
		RejectedHint:  "Check that the secret has not expired, and that you copied its value and not its ID.",
		ForbiddenHint: "Grant the app the application permission User.Read.All, with admin consent.",
	}
}

func tokenURL(env *plugins.Env) string {
	return env.Settings["login_endpoint"] + "/" + env.Settings["tenant_id"] + "/oauth2/v2.0/token"
}

func graphURL(env *plugins.Env) string {
	return strings.TrimSuffix(env.Settings["api_endpoint"], "/v1.0") + "/v1.0"
}

func loginByCertificate(ctx context.Context, api *plugins.API, credential types.Credential) (plugins.Session, error) {
	key, certificate, err := keyPair(credential)
	if err != nil {
		return plugins.Session{}, trace.Wrap(err)
	}
	thumbprint := sha256.Sum256(certificate.Raw)
	grant := clientjwt.Grant{
		TokenURL:  tokenURL(api.Env),
		ClientID:  credential.PrivateKey.ClientID,
		Scope:     api.Env.Settings["scope"],
		Key:       key,
		Algorithm: jose.PS256,
		Options:   thumbprintHeader("x5t#S256", thumbprint[:]),
	}
	login := *api
	login.RejectedHint = "Check that the certificate is listed under the app's Certificates & secrets, " +
		"that it has not expired, and that this server's clock is right."
	token, err := grant.Send(ctx, login)
	return token.Session, trace.Wrap(err)
}

func thumbprintHeader(name jose.HeaderKey, thumbprint []byte) *jose.SignerOptions {
	return new(jose.SignerOptions).WithType("JWT").WithHeader(name, base64.RawURLEncoding.EncodeToString(thumbprint))
}

// keyPair fails as a rejection for a key that Entra ID could never accept, so
// that the plugin falls back to an older credential.
func keyPair(credential types.Credential) (crypto.Signer, *x509.Certificate, error) {
	key, err := keys.Signer(credential.PrivateKey.Key.Reveal())
	if _, isRSA := key.(*rsa.PrivateKey); err != nil || !isRSA {
		return nil, nil, &types.VendorError{
			Reason:  types.VendorRejected,
			Message: "Entra ID takes only RSA keys, and this is not one.",
			Hint:    "Use an RSA key, or have Plugsafe make one with generate: true.",
		}
	}
	certificate, err := keys.Certificate(credential.PrivateKey.Certificate)
	if err != nil {
		return nil, nil, &types.VendorError{
			Reason:  types.VendorRejected,
			Message: "Entra ID knows a key only by its certificate, and this key came without one.",
			Hint: "Give the certificate that you uploaded to the app along with the key, " +
				"or have Plugsafe make both with generate: true.",
		}
	}
	return key, certificate, nil
}
