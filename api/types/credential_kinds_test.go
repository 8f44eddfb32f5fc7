package types_test

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
)

func TestEveryKindKeepsItsFieldsAndHidesItsSecret(t *testing.T) {
	for _, kind := range types.CredentialKinds() {
		values, byRole := types.FieldValues{}, map[types.FieldRole][]string{}
		for _, field := range kind.Fields() {
			value := "value of " + field.Name
			if field.Role == types.FieldFlag {
				value = "true"
			}
			values[field.Name] = types.NewSecret(value)
			byRole[field.Role] = append(byRole[field.Role], value)
		}
		require.Len(t, byRole[types.FieldSecret], 1, kind)
		require.LessOrEqual(t, len(byRole[types.FieldAccount]), 1, kind)

		credential := kind.With(values)
		require.Equal(t, kind, credential.Kind())
		require.Equal(t, values, credential.Values(kind))
		for _, other := range types.CredentialKinds() {
			require.Equal(t, other == kind, credential.Values(other) != nil, "%s as %s", kind, other)
		}

		_, id, secret := credential.Parts()
		require.Equal(t, byRole[types.FieldSecret][0], secret.Reveal())
		require.Equal(t, append(byRole[types.FieldAccount], "")[0], id)
		kindAgain, idAgain, secretAgain := types.NewCredential(kind, id, secret).Parts()
		require.Equal(t, kind, kindAgain)
		require.Equal(t, id, idAgain)
		require.Equal(t, secret, secretAgain)

		shown := fmt.Sprintf("%+v %+v %s", credential, credential.Values(kind), must(json.Marshal(credential)))
		require.NotContains(t, shown, `"`+secret.Reveal()+`"`)
	}
}

func TestAKindFromALaterVersionIsNeverTakenForAKnownOne(t *testing.T) {
	const later types.CredentialKind = "passkey"
	require.Empty(t, later.Fields())
	require.Equal(t, "passkey", later.Title())
	var c types.PluginStaticCredentials
	c.Spec.Credentials = later.With(types.FieldValues{"api_token": types.NewSecret("a")})
	require.ErrorContains(t, c.CheckAndSetDefaults(""), "must hold exactly one of")
}
