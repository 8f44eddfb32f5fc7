package types

import "github.com/gravitational/trace"

// SignInMethod is how a person proves who they are.
type SignInMethod string

// The methods. An audit event has one of them, or "cli", in details.method.
const (
	SignInPassword SignInMethod = "password"
	SignInPasskey  SignInMethod = "passkey"
	SignInSSO      SignInMethod = "sso"
	// SignInLink is an invitation from an admin.
	SignInLink SignInMethod = "link"
)

// SignInOptions are the ways in that a server offers. Passkeys are always one.
type SignInOptions struct {
	Passwords bool
	// Provider is the title of the provider of single sign-on, if there is one.
	Provider string
}

// SignInRequest proves who a person is.
type SignInRequest struct {
	Name     string
	Password Secret
}

// SSORequest is the same at the start and at the end of one single sign-on.
type SSORequest struct {
	// RedirectURL is the proxy's page that is registered with the provider.
	RedirectURL string
	// Browser is the value of a cookie, so that no other browser can complete the sign-in.
	Browser Secret
}

// SSOCallback is what the provider's redirect brought back.
type SSOCallback struct {
	SSORequest
	State, Code Secret
	// Error is the provider's code for a refusal, which comes in place of Code.
	Error string
}

// PasskeyRequest is the same at the start and at the end of one use of a passkey.
type PasskeyRequest struct {
	// Origin is the scheme and host of the page. An IP address cannot have passkeys.
	Origin string
	// Browser is the session when a passkey is added, and the value of any cookie for a sign-in.
	Browser Secret
}

// PasskeyAnswer is what the browser made of a challenge.
type PasskeyAnswer struct {
	PasskeyRequest
	// Credential is the browser's PublicKeyCredential, in JSON.
	Credential []byte
	// Name is for a new passkey.
	Name string
}

// PasskeyError refuses a person until they use their passkey, or add one.
// trace.IsAccessDenied is true of it.
type PasskeyError struct{ Message string }

func (e *PasskeyError) Error() string { return e.Message }

// Unwrap gives the error its trace kind.
func (e *PasskeyError) Unwrap() error { return &trace.AccessDeniedError{Message: e.Message} }
