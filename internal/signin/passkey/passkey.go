// Package passkey makes the options of WebAuthn's two ceremonies, and verifies a
// browser's answers. It keeps no state: its caller issues and spends the challenges.
//
// Every passkey names its owner and has verified them by PIN or biometrics, so one
// is enough to sign in.
package passkey

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/util/hostname"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// maxKeyBytes bounds a stored public key. One of RSA with 4,096 bits takes a quarter of it.
const maxKeyBytes = 2048

var (
	// ErrUnknown refuses a passkey that no user has.
	ErrUnknown = &trace.AccessDeniedError{
		Message: "that passkey is not known here; it was removed, or its account was reset",
	}
	errMalformed = &trace.AccessDeniedError{Message: "the browser sent no passkey, or one that cannot be read"}
)

// Site is the pages at one origin. Its passkeys are bound to its host.
type Site struct{ party *webauthn.WebAuthn }

// At returns the site at origin, such as https://plugsafe.example.com.
func At(origin string) (*Site, error) {
	origin = strings.ToLower(origin) // As a browser has it.
	u, err := url.Parse(origin)
	if err != nil || u.Hostname() == "" {
		return nil, types.BadField("origin", "must be like https://plugsafe.example.com")
	}
	if hostname.IsAddress(u.Hostname()) {
		return nil, trace.BadParameter("passkeys need a host name, and these pages are at an IP address")
	}
	party, err := webauthn.New(&webauthn.Config{
		RPID:          u.Hostname(),
		RPDisplayName: "Plugsafe",
		RPOrigins:     []string{origin},
		AuthenticatorSelection: protocol.AuthenticatorSelection{
			ResidentKey:        protocol.ResidentKeyRequirementRequired,
			RequireResidentKey: protocol.ResidentKeyRequired(),
			UserVerification:   protocol.VerificationRequired,
		},
		// Password managers report on extensions that nobody asked for.
		ExtensionsUnsolicitedOutputPolicy: protocol.UnsolicitedOutputPolicyIgnore,
	})
	if err != nil {
		return nil, trace.BadParameter("browsers make no passkeys for the host name %q", u.Hostname())
	}
	return &Site{party: party}, nil
}

// Owner is a person with their passkeys.
type Owner struct {
	Name string
	*accounts.Passkeys
}

// user is an [Owner] as the library wants one.
type user struct{ Owner }

func (u user) WebAuthnID() []byte          { return []byte(u.Handle) }
func (u user) WebAuthnName() string        { return u.Name }
func (u user) WebAuthnDisplayName() string { return u.Name }

func (u user) WebAuthnCredentials() []webauthn.Credential {
	var credentials []webauthn.Credential
	for _, key := range u.Keys {
		credentials = append(credentials, webauthn.Credential{
			ID:            key.ID,
			PublicKey:     key.PublicKey,
			Flags:         webauthn.NewCredentialFlags(protocol.AuthenticatorFlags(key.Flags)),
			Authenticator: webauthn.Authenticator{SignCount: key.Counter},
		})
	}
	return credentials
}

func (o Owner) index(id []byte) int {
	return slices.IndexFunc(o.Keys, func(key accounts.Passkey) bool { return bytes.Equal(key.ID, id) })
}

// CreationOptions asks for a new passkey of owner, in JSON.
func (s *Site) CreationOptions(owner Owner, challenge string) ([]byte, error) {
	existing := webauthn.Credentials(user{owner}.WebAuthnCredentials()).CredentialDescriptors()
	creation, _, err := s.party.BeginRegistration(user{owner}, webauthn.WithExclusions(existing))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	creation.Response.Challenge = []byte(challenge)
	options, err := json.Marshal(creation.Response)
	return options, trace.Wrap(err)
}

// RequestOptions asks for any passkey of the site, in JSON.
func (s *Site) RequestOptions(challenge string) ([]byte, error) {
	assertion, _, err := s.party.BeginDiscoverableLogin(webauthn.WithChallenge([]byte(challenge)))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	options, err := json.Marshal(assertion.Response)
	return options, trace.Wrap(err)
}

// Registration is an answer to [Site.CreationOptions] that is not verified yet.
type Registration struct {
	// Challenge is the one that it answers.
	Challenge string
	parsed    *protocol.ParsedCredentialCreationData
}

// ParseRegistration reads a PublicKeyCredential in JSON.
func ParseRegistration(credential []byte) (*Registration, error) {
	parsed, err := protocol.ParseCredentialCreationResponseBytes(credential)
	if err != nil {
		return nil, errMalformed
	}
	return &Registration{Challenge: challengeIn(parsed.Response.CollectedClientData), parsed: parsed}, nil
}

// Register verifies a registration, and returns the new passkey without its name and times.
func (s *Site) Register(owner Owner, r *Registration) (accounts.Passkey, error) {
	credential, err := s.party.CreateCredential(user{owner}, expected(owner, r.Challenge), r.parsed)
	switch {
	case err != nil:
		return accounts.Passkey{}, refusal(err)
	case len(credential.PublicKey) > maxKeyBytes:
		return accounts.Passkey{}, errMalformed
	case owner.index(credential.ID) >= 0:
		return accounts.Passkey{}, trace.AlreadyExists("you have added that passkey already")
	}
	return accounts.Passkey{
		ID:        credential.ID,
		PublicKey: credential.PublicKey,
		Host:      s.party.Config.RPID,
		Flags:     byte(credential.Flags.ProtocolValue()),
		Counter:   credential.Authenticator.SignCount,
	}, nil
}

// Assertion is an answer to [Site.RequestOptions] that is not verified yet.
type Assertion struct {
	// Challenge is the one that it answers, and Handle whom it claims to be.
	Challenge, Handle string
	parsed            *protocol.ParsedCredentialAssertionData
}

// ParseAssertion reads a PublicKeyCredential in JSON.
func ParseAssertion(credential []byte) (*Assertion, error) {
	parsed, err := protocol.ParseCredentialRequestResponseBytes(credential)
	if err != nil {
		return nil, errMalformed
	}
	return &Assertion{
		Challenge: challengeIn(parsed.Response.CollectedClientData),
		Handle:    string(parsed.Response.UserHandle),
		parsed:    parsed,
	}, nil
}

// Verify returns the passkey that made an assertion, as it is in owner, after
// updating its flags and counter there.
func (s *Site) Verify(owner Owner, a *Assertion) (*accounts.Passkey, error) {
	i := owner.index(a.parsed.RawID)
	if i < 0 {
		return nil, ErrUnknown
	}
	credential, err := s.party.ValidateLogin(user{owner}, expected(owner, a.Challenge), a.parsed)
	if err != nil {
		return nil, refusal(err)
	}
	if credential.Authenticator.CloneWarning {
		return nil, trace.AccessDenied("the passkey's counter went back, so it may have been copied")
	}
	key := &owner.Keys[i]
	key.Flags = byte(credential.Flags.ProtocolValue())
	key.Counter = credential.Authenticator.SignCount
	return key, nil
}

// challengeIn is empty if the browser's copy does not decode.
func challengeIn(data protocol.CollectedClientData) string {
	challenge, err := base64.RawURLEncoding.DecodeString(data.Challenge)
	if err != nil {
		return ""
	}
	return string(challenge)
}

func expected(owner Owner, challenge string) webauthn.SessionData {
	return webauthn.SessionData{
		Challenge:        base64.RawURLEncoding.EncodeToString([]byte(challenge)),
		UserID:           []byte(owner.Handle),
		UserVerification: protocol.VerificationRequired,
		CredParams:       webauthn.CredentialParametersDefault(),
	}
}

// refusal keeps the library's summary, and drops its quotes of the answer.
func refusal(err error) error {
	if failure, ok := errors.AsType[*protocol.Error](err); ok {
		summary, _, _ := strings.Cut(failure.Details, ":")
		return trace.AccessDenied("the passkey did not verify (%s)", text.Clip(text.Line(summary), 100))
	}
	return trace.AccessDenied("the passkey did not verify")
}
