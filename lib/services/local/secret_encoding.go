package local

import (
	"encoding/json"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/lib/services"
)

// secretPlaintext is what a credential's record seals. The fields are those of
// [types.CredentialKind.Fields], so a new kind needs no new format.
type secretPlaintext struct {
	Kind   types.CredentialKind `json:"kind"`
	Fields map[string]string    `json:"fields"`
}

func encodeSecret(credential types.Credential) []byte {
	plain := secretPlaintext{Kind: credential.Kind(), Fields: map[string]string{}}
	for name, value := range credential.Values(plain.Kind) {
		if !value.IsZero() {
			plain.Fields[name] = value.Reveal()
		}
	}
	return []byte(backend.Encode(plain))
}

// decodeSecret refuses a kind that a later version has stored.
func decodeSecret(data []byte) (types.Credential, error) {
	if len(data) == 0 || data[0] != '{' {
		return decodeFormat1Secret(data), nil
	}
	var plain secretPlaintext
	if json.Unmarshal(data, &plain) != nil || len(plain.Kind.Fields()) == 0 {
		return types.Credential{}, trace.Wrap(services.ErrUnreadable)
	}
	values := make(types.FieldValues, len(plain.Fields))
	for name, value := range plain.Fields {
		values[name] = types.NewSecret(value)
	}
	return plain.Kind.With(values), nil
}

// decodeFormat1Secret reads the kind, the ID and the secret, a line each.
func decodeFormat1Secret(data []byte) types.Credential {
	kind, rest, _ := strings.Cut(string(data), "\n")
	id, secret, _ := strings.Cut(rest, "\n")
	return types.NewCredential(types.CredentialKind(kind), id, types.NewSecret(secret))
}
