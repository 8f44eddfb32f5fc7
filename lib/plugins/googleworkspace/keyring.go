package googleworkspace

import (
	"context"
	"net/url"
	"regexp"
	"slices"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/keys"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// neverYear is the year in which a key ends that has no expiry.
const neverYear = 9999

// keyring is the keys of the service account that a plugin logs in as.
type keyring struct {
	api *plugins.API
	// account is the service account's URL.
	account string
}

func openKeyring(ctx context.Context, env *plugins.Env) (keyring, error) {
	credential, err := env.Credential(ctx)
	if err != nil {
		return keyring{}, trace.Wrap(err)
	}
	// An address does not always tell its project, so Google is left to find that.
	path := "/v1/projects/-/serviceAccounts/" + url.PathEscape(credential.PrivateKey.ClientID)
	const hint = "On the service account itself, grant it the role roles/iam.serviceAccountKeyAdmin."
	return keyring{
		api:     newAPI(env, grant{Scope: scopePrefix + "cloud-platform"}, hint),
		account: env.Settings["iam_endpoint"] + path,
	}, nil
}

// accountKey is Google's record of a key.
type accountKey struct {
	Name        string    `json:"name"`
	ValidBefore time.Time `json:"validBeforeTime"`
	Origin      string    `json:"keyOrigin"`
	// Certificate is in PEM. Lists leave it out.
	Certificate []byte `json:"publicKeyData"`
}

// keyName is strict about the ID, which goes into the path of a DELETE.
var keyName = regexp.MustCompile(`/keys/([\w-]+)$`)

// id is empty if the record is malformed.
func (k accountKey) id() string {
	if match := keyName.FindStringSubmatch(k.Name); match != nil {
		return match[1]
	}
	return ""
}

func (k accountKey) expires() time.Time {
	if k.ValidBefore.Year() >= neverYear {
		return time.Time{}
	}
	return k.ValidBefore
}

// listed knows a stored key by its public half, as a key ID can be mistyped and Google
// may log it in all the same. Only for a certificate that is unreadable does the ID decide.
func (k accountKey) listed() plugins.Listed {
	listed := plugins.Listed{ID: k.id(), Expires: k.expires()}
	certificate, err := keys.Certificate(string(k.Certificate))
	isReadable := err == nil
	if isReadable && k.Origin != "GOOGLE_PROVIDED" {
		listed.Name = certificate.Subject.CommonName
	}
	listed.MayBe = func(c types.Credential) bool {
		switch {
		case c.PrivateKey == nil:
			return false
		case isReadable:
			return keys.Owns(c.PrivateKey.Key.Reveal(), certificate.PublicKey)
		}
		return c.PrivateKey.KeyID == k.id()
	}
	return listed
}

// ids is never empty, as the key that asks is among them.
func (r keyring) ids(ctx context.Context) ([]string, error) {
	type list struct {
		Keys []accountKey `json:"keys"`
	}
	found, _, err := plugins.Get[list](ctx, r.api, r.account+"/keys?keyTypes=USER_MANAGED")
	if err != nil {
		return nil, trace.Wrap(err)
	}
	var ids []string
	for _, key := range found.Keys {
		ids = append(ids, key.id())
	}
	if len(ids) == 0 || slices.Contains(ids, "") {
		return nil, r.api.Malformed()
	}
	return ids, nil
}

// describe reads a key's certificate, as Google keeps no other name for a key.
func (r keyring) describe(ctx context.Context, id string) (plugins.Listed, error) {
	key, _, err := plugins.Get[accountKey](ctx, r.api, r.account+"/keys/"+id+"?publicKeyType=TYPE_X509_PEM_FILE")
	if err != nil {
		return plugins.Listed{}, trace.Wrap(err)
	}
	if key.id() != id || len(key.Certificate) == 0 {
		return plugins.Listed{}, r.api.Malformed()
	}
	return key.listed(), nil
}

func listKeys(ctx context.Context, env *plugins.Env) ([]plugins.Listed, error) {
	ring, err := openKeyring(ctx, env)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	ids, err := ring.ids(ctx)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	listed := make([]plugins.Listed, len(ids))
	for i, id := range ids {
		if listed[i], err = ring.describe(ctx, id); err != nil {
			return nil, trace.Wrap(err)
		}
	}
	return listed, nil
}

// expiry is unknown to a service account that may not read its keys, as one that only syncs.
func expiry(ctx context.Context, env *plugins.Env) (time.Time, error) {
	credential, err := env.Credential(ctx)
	if err != nil {
		return time.Time{}, trace.Wrap(err)
	}
	listed, err := listKeys(ctx, env)
	if err != nil && !isForbidden(err) {
		return time.Time{}, trace.Wrap(err)
	}
	for _, key := range listed {
		if key.MayBe(credential) {
			return key.Expires, nil
		}
	}
	return time.Time{}, nil
}
