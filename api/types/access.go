package types

import "time"

// Role is what a caller of the API may do. Any other value may do nothing.
type Role string

const (
	// RoleAdmin reads and deletes credentials and administers the server. It
	// cannot write credentials.
	RoleAdmin Role = "admin"
	// RoleProxy writes and deletes plugins and credentials. It can read back
	// only those of [AssistName].
	RoleProxy Role = "proxy"
	// RoleEditor writes and deletes plugins and credentials, in its own name alone.
	// It can read no secret.
	RoleEditor Role = "editor"
	// RoleAuditor reads all but secrets, and changes nothing.
	RoleAuditor Role = "auditor"
)

// Identity is a client certificate that the server issued.
type Identity struct {
	Name    string    `json:"name"`
	Role    Role      `json:"role"`
	Serial  string    `json:"serial"`
	Issued  time.Time `json:"issued"`
	Expires time.Time `json:"expires"`
	Revoked bool      `json:"revoked"`
	Scope   *Scope    `json:"scope,omitempty"`
}

// IdentityRequest asks for a new identity.
type IdentityRequest struct {
	Name string
	Role Role
	TTL  time.Duration
	// PublicKey is in PKIX DER form. The private key stays with the caller.
	PublicKey []byte
	// Scope is optional, and only for an editor or an auditor.
	Scope *Scope
}

// CallerInfo is whom a server takes a caller for.
type CallerInfo struct {
	Name  string `json:"name"`
	Role  Role   `json:"role"`
	Scope *Scope `json:"scope,omitempty"`
	// Method is set for a person, who has signed in from the command line.
	Method SignInMethod `json:"method,omitempty"`
}
