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
)

// Identity is a client certificate that the server issued.
type Identity struct {
	Name    string    `json:"name"`
	Role    Role      `json:"role"`
	Serial  string    `json:"serial"`
	Issued  time.Time `json:"issued"`
	Expires time.Time `json:"expires"`
	Revoked bool      `json:"revoked"`
}

// IdentityRequest asks for a new identity.
type IdentityRequest struct {
	Name string
	Role Role
	TTL  time.Duration
	// PublicKey is in PKIX DER form. The private key stays with the caller.
	PublicKey []byte
}

// UserRole is what a person may do in the web pages.
type UserRole string

// The roles of people.
const (
	UserEditor  UserRole = "editor"
	UserAuditor UserRole = "auditor"
)

// User is a person who signs in to the proxy.
type User struct {
	Name    string    `json:"name"`
	Role    UserRole  `json:"role"`
	Created time.Time `json:"created"`
	// Invited is true until the person has chosen a password.
	Invited bool `json:"invited"`
}

// Grant is a bearer token that stands for a user: an invitation or a session.
type Grant struct {
	Token   Secret
	Expires time.Time
	// User has no name in the invitation for the first user, who picks one.
	User User
}

// SignInRequest proves who a person is.
type SignInRequest struct {
	Name     string
	Password Secret
}

// Denial is something that a proxy has refused a person.
type Denial struct {
	// Action is what they asked for, such as "POST /plugins/okta/delete".
	Action string
	// Plugin is the one that it concerns, if any.
	Plugin string
}
