package plugins

import (
	"context"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
)

// Rotator replaces one kind of credential at the vendor. It only makes the calls:
// their order, what is stored between them, retries and the audit log are the
// manager's. Each function gets an [Env] whose credential is the one in use, which
// has that kind, and whose calls wait for no rate limit.
//
// What the model needs:
//
//	Model                     Order.Credential  Made.Credential  List and Revoke
//	[types.RotationRegister]  given             optional         required
//	[types.RotationMint]      empty             required         required
//	[types.RotationSet]       given             optional         unused
//	[types.RotationSwap]      empty             required         unused
type Rotator struct {
	types.RotationMethod
	// MaxLifetime is the longest that the vendor lets a credential last, if it has a limit.
	MaxLifetime time.Duration

	// Check finds out, as far as the vendor tells, whether Make would be allowed,
	// and changes nothing. It may be nil if List shows as much.
	Check func(ctx context.Context, env *Env) error
	// Make sends the one request that makes the new credential, and must not repeat
	// it. [API] does not here, even for a session that has ended. An error that is
	// rejected, forbidden or refused, or has a status of 4xx, says that the vendor did
	// nothing. After any other, the manager finds out.
	Make func(ctx context.Context, env *Env, order Order) (Made, error)
	// List returns all of the account's credentials of this kind, whoever made them.
	List func(ctx context.Context, env *Env) ([]Listed, error)
	// Revoke ends the credential with that ID. It may be called again for the same
	// one. If the vendor does not know it, the error is one of trace.NotFound.
	Revoke func(ctx context.Context, env *Env, id string) error
}

// Order is the credential to make. It is stored before Make is called.
type Order struct {
	// Name is random, and of at most 40 lower-case letters, digits and hyphens. Give
	// it to the vendor so that List returns it: it finds the credential if the reply is lost.
	Name string
	// Expires is when the credential should end, if the vendor lets it.
	Expires time.Time
	// Credential is the new one in the models in which Plugsafe makes it, for the
	// same account as the one in use. A private key is RSA, with Name as its key ID
	// and as the common name of its self-signed certificate.
	Credential types.Credential
}

// Made is the vendor's answer to an [Order].
type Made struct {
	// ID is what Revoke takes. If it is empty, the manager asks List for it.
	ID string
	// Credential is the new one. Where the order has one, it replaces that unless
	// it is empty, as when the vendor assigns a key ID.
	Credential types.Credential
	// Expires is zero for a credential that lasts.
	Expires time.Time
}

// Listed is a credential that the vendor holds. Its ID and name are shown to
// people, so they must hold no part of a secret.
type Listed struct {
	ID string
	// Name is [Order.Name] if Plugsafe made it.
	Name    string
	Expires time.Time
	// MayBe reports whether it could be the given one, which a person has entered.
	// That is revoked only if exactly one may be it. Nil means that it is not.
	MayBe func(types.Credential) bool
}
