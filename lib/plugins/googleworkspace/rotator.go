package googleworkspace

import (
	"context"
	"net/url"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// maxKeys is how many a service account can have.
const maxKeys = 10

var keyPermissions = []string{
	"iam.serviceAccountKeys.create",
	"iam.serviceAccountKeys.delete",
	"iam.serviceAccountKeys.get",
	"iam.serviceAccountKeys.list",
}

func keyRotator() plugins.Rotator {
	return plugins.Rotator{
		RotationMethod: types.RotationMethod{
			Kind:  types.CredentialPrivateKey,
			Model: types.RotationRegister,
			Permission: "The service account needs the role roles/iam.serviceAccountKeyAdmin on itself, " +
				"and its project the IAM API.",
			Risk: "A thief can add keys of their own to this service account, which outlast a rotation, " +
				"and delete the plugin's.",
		},
		Check:  checkKeyring,
		Make:   uploadKey,
		List:   listKeys,
		Revoke: deleteKey,
	}
}

// checkKeyring cannot see the organisation's policies, which only an upload brings out.
func checkKeyring(ctx context.Context, env *plugins.Env) error {
	ring, err := openKeyring(ctx, env)
	if err != nil {
		return trace.Wrap(err)
	}
	type set struct {
		Permissions []string `json:"permissions"`
	}
	held, err := plugins.Post[set](ctx, ring.api, ring.account+":testIamPermissions", set{keyPermissions})
	if err != nil {
		return trace.Wrap(err)
	}
	for _, needed := range keyPermissions {
		if !slices.Contains(held.Permissions, needed) {
			return ring.api.Failure(types.VendorForbidden, "says that the service account lacks the permission "+needed)
		}
	}
	ids, err := ring.ids(ctx)
	if len(ids) >= maxKeys {
		full := ring.api.Failure(types.VendorRefused, "allows a service account 10 keys, and this one has as many")
		full.Hint = "Delete a key that is no longer in use."
		return full
	}
	return trace.Wrap(err)
}

func uploadKey(ctx context.Context, env *plugins.Env, order plugins.Order) (plugins.Made, error) {
	ring, err := openKeyring(ctx, env)
	if err != nil {
		return plugins.Made{}, trace.Wrap(err)
	}
	key := *order.Credential.PrivateKey
	ring.api.Classify = explainUploadError
	body := map[string][]byte{"publicKeyData": []byte(key.Certificate)}
	uploaded, err := plugins.Post[accountKey](ctx, ring.api, ring.account+"/keys:upload", body)
	if err != nil {
		return plugins.Made{}, trace.Wrap(err)
	}
	if key.KeyID = uploaded.id(); key.KeyID == "" {
		return plugins.Made{}, ring.api.Malformed()
	}
	return plugins.Made{ID: key.KeyID, Credential: types.Credential{PrivateKey: &key}, Expires: uploaded.expires()}, nil
}

func deleteKey(ctx context.Context, env *plugins.Env, id string) error {
	ring, err := openKeyring(ctx, env)
	if err != nil {
		return trace.Wrap(err)
	}
	err = plugins.Delete(ctx, ring.api, ring.account+"/keys/"+url.PathEscape(id))
	if isForbidden(err) {
		// Without a project in the path, that is also Google's answer for a key that is gone.
		if ids, listErr := ring.ids(ctx); listErr == nil && !slices.Contains(ids, id) {
			return trace.NotFound("Google does not know the key")
		}
	}
	return trace.Wrap(err)
}
