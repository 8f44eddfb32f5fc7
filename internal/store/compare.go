package store

import (
	"context"

	"github.com/plugsafe/plugsafe/api/types"
)

// Comparer tells whether secrets are stored, without revealing any. It writes no
// audit event, so it is for the auth server alone, which records the guesses.
type Comparer interface {
	// CompareCredentials compares secrets with each credential of the plugin that
	// has this label and destination, newest first.
	CompareCredentials(ctx context.Context, label, destination string, secrets []types.Credential) ([]Comparison, error)
}

// Comparison is one stored credential.
type Comparison struct {
	Metadata types.Metadata
	// Same says for each of the secrets whether it is this one. A credential that
	// does not decrypt is the same as none.
	Same []bool
}
