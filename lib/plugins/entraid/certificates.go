package entraid

import (
	"bytes"
	"context"
	"crypto/sha1"
	"crypto/x509"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/keys"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	proofAudience = "00000002-0000-0000-c000-000000000000"
	proofLifetime = 10 * time.Minute
)

func certificateRotator() plugins.Rotator {
	return plugins.Rotator{
		RotationMethod: types.RotationMethod{
			Kind:  types.CredentialPrivateKey,
			Model: types.RotationRegister,
			Permission: "Microsoft documents that an app needs no permission to replace its own certificate. " +
				"If Entra ID refuses, grant Application.ReadWrite.OwnedBy and make the app its own owner.",
			Risk: "Whoever steals the key can add a certificate of their own to this app, " +
				"whether or not rotation is on.",
		},
		Make:   addCertificate,
		List:   listCertificates,
		Revoke: removeCertificate,
	}
}

// keyCredential is a certificate.
type keyCredential struct {
	KeyID   string    `json:"keyId,omitempty"`
	Name    string    `json:"displayName,omitempty"`
	Expires time.Time `json:"endDateTime,omitzero"`
	Type    string    `json:"type"`
	Usage   string    `json:"usage"`
	DER     []byte    `json:"key"`
}

// commonName falls back on the display name, which is the subject unless someone chose another.
func (k keyCredential) commonName() string {
	if certificate, err := x509.ParseCertificate(k.DER); err == nil && certificate.Subject.CommonName != "" {
		return certificate.Subject.CommonName
	}
	return strings.TrimPrefix(k.Name, "CN=")
}

func (k keyCredential) mayBe(credential types.Credential) bool {
	if credential.PrivateKey == nil {
		return false
	}
	certificate, err := keys.Certificate(credential.PrivateKey.Certificate)
	return err == nil && bytes.Equal(certificate.Raw, k.DER)
}

type addKeyRequest struct {
	Key keyCredential `json:"keyCredential"`
	// Password must be there, and null.
	Password *passwordCredential `json:"passwordCredential"`
	Proof    string              `json:"proof"`
}

func addCertificate(ctx context.Context, env *plugins.Env, order plugins.Order) (plugins.Made, error) {
	_, certificate, err := keyPair(order.Credential)
	if err != nil {
		return plugins.Made{}, trace.Wrap(err)
	}
	a, registration, err := openApp(ctx, env)
	if err != nil {
		return plugins.Made{}, trace.Wrap(err)
	}
	body := addKeyRequest{Key: keyCredential{Type: "AsymmetricX509Cert", Usage: "Verify", DER: certificate.Raw}}
	if body.Proof, err = a.proof(registration); err != nil {
		return plugins.Made{}, trace.Wrap(err)
	}
	added, err := plugins.Post[addKeyReply](ctx, a.api, a.byObjectID(registration)+"/addKey", body)
	if err != nil {
		return plugins.Made{}, trace.Wrap(err)
	}
	if added == (addKeyReply{}) {
		return plugins.Made{}, a.api.Malformed()
	}
	return plugins.Made{ID: added.KeyID, Expires: certificate.NotAfter}, nil
}

// addKeyReply may lack the ID, as Microsoft's sample does. Any of its fields shows what it is.
type addKeyReply struct {
	Context string `json:"@odata.context"`
	KeyID   string `json:"keyId"`
	Type    string `json:"type"`
}

func listCertificates(ctx context.Context, env *plugins.Env) ([]plugins.Listed, error) {
	registration, principal, err := readBoth(ctx, env)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	var all []plugins.Listed
	for _, key := range registration.Certificates {
		all = append(all, plugins.Listed{ID: key.KeyID, Name: key.commonName(), Expires: key.Expires, MayBe: key.mayBe})
	}
	for _, key := range principal.Certificates {
		all = append(all, plugins.Listed{ID: key.KeyID, Name: key.commonName() + onPrincipal, Expires: key.Expires})
	}
	return all, nil
}

func removeCertificate(ctx context.Context, env *plugins.Env, id string) error {
	a, registration, err := openApp(ctx, env)
	if err != nil {
		return trace.Wrap(err)
	}
	proof, err := a.proof(registration)
	if err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(a.remove(ctx, registration, "removeKey", removal{KeyID: id, Proof: proof}))
}

// proof shows that the caller holds a key of the app, and not just a token. It has the
// older algorithm and thumbprint, as only those are known to be accepted here.
func (a *app) proof(registration appObject) (string, error) {
	key, certificate, err := keyPair(a.credential)
	if err != nil {
		return "", trace.Wrap(err)
	}
	now := a.api.Env.Clock.Now()
	thumbprint := sha1.Sum(certificate.Raw)
	proof, err := keys.SignJWT(key, jose.RS256, thumbprintHeader("x5t", thumbprint[:]), jwt.Claims{
		Issuer:    registration.ID,
		Audience:  jwt.Audience{proofAudience},
		NotBefore: jwt.NewNumericDate(now),
		Expiry:    jwt.NewNumericDate(now.Add(proofLifetime)),
	})
	return proof, trace.Wrap(err)
}
