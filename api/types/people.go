package types

import "time"

// UserRole is what a person may do. Each is the [Role] of the same name.
type UserRole string

// The roles of people.
const (
	UserEditor  UserRole = "editor"
	UserAuditor UserRole = "auditor"
)

// SSOPrefix starts the name of everyone who comes by single sign-on. No local
// user's name can hold its colon, so neither can pass for the other.
const SSOPrefix = "sso:"

// User is a person who signs in.
type User struct {
	Name    string    `json:"name"`
	Role    UserRole  `json:"role"`
	Created time.Time `json:"created"`
	// Invited is true until a local user has used their invitation.
	Invited bool `json:"invited"`
	// Method is how they sign in. It is empty if only a link lets them in.
	Method SignInMethod `json:"method,omitempty"`
	// Issuer and Subject are who they are at the provider of single sign-on.
	Issuer  string `json:"issuer,omitempty"`
	Subject string `json:"subject,omitempty"`
}

// Grant is a bearer token that stands for a user: an invitation or a session.
type Grant struct {
	Token   Secret
	Expires time.Time
	// User has no name in the invitation for the first user, who picks one.
	User User
}

// Account is what a person sees of themselves.
type Account struct {
	User User
	// MayChangePassword is false if they have none, or if passwords are turned off.
	MayChangePassword bool
	// MustAddPasskey means that the session is good for nothing else until then.
	MustAddPasskey bool
	// MayChangePasskeys holds for a local user, for some minutes after signing in.
	MayChangePasskeys bool
	Passkeys          []Passkey
	// Session is the one that asked, and Others are the rest, newest first.
	Session Session
	Others  []Session
}

// Passkey describes one of a person's passkeys.
type Passkey struct {
	ID string
	// Name is the person's own for it.
	Name string
	// Host is that of the pages on which it was made. It works on no others.
	Host              string
	Created, LastUsed time.Time
}

// Session is a sign-in that still holds, in a browser or on a command line.
type Session struct {
	// ID names the session, and cannot stand in for it.
	ID string
	// Method is how the person proved who they are. The first release did not store it.
	Method      SignInMethod
	CommandLine bool
	// Client describes the browser, and Address is where the sign-in came from.
	Client, Address  string
	Created, Expires time.Time
}

// PasswordChange replaces the password of a session's user.
type PasswordChange struct {
	Session      Secret
	Current, New Secret
}

// Denial is something that a proxy has refused a person.
type Denial struct {
	// Action is what they asked for, such as "POST /plugins/okta/delete".
	Action string
	// Plugin is the one that it concerns, if any.
	Plugin string
}
