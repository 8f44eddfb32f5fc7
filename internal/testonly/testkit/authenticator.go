package testkit

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"testing"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/protocol/webauthncbor"
	"github.com/go-webauthn/webauthn/protocol/webauthncose"
	"github.com/stretchr/testify/require"
)

// Authenticator holds one passkey. Unlike a browser's, it can be made to misbehave.
type Authenticator struct {
	// Origin is the page that it believes it is on.
	Origin string
	// Counter goes up with each answer, unless it is 0, as that of a synced passkey is.
	Counter uint32
	// SkipsPIN leaves the user unverified.
	SkipsPIN bool
	Key      *ecdsa.PrivateKey

	t  testing.TB
	id []byte
	// handle is in base64.
	handle string
}

// NewAuthenticator returns one with a new key.
func NewAuthenticator(t testing.TB, origin string) *Authenticator {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	return &Authenticator{Origin: origin, Key: key, t: t, id: []byte(rand.Text())}
}

var encode = base64.RawURLEncoding.EncodeToString

// Create answers the options for a new passkey.
func (a *Authenticator) Create(options []byte) []byte {
	var asked struct{ User struct{ ID string } }
	require.NoError(a.t, json.Unmarshal(options, &asked))
	a.handle = asked.User.ID

	point, err := a.Key.PublicKey.Bytes()
	require.NoError(a.t, err)
	public, err := webauthncbor.Marshal(webauthncose.EC2PublicKeyData{
		PublicKeyData: webauthncose.PublicKeyData{
			KeyType:   int64(webauthncose.EllipticKey),
			Algorithm: int64(webauthncose.AlgES256),
		},
		Curve:  int64(webauthncose.P256),
		XCoord: point[1:33],
		YCoord: point[33:],
	})
	require.NoError(a.t, err)
	model := make([]byte, 16)
	data := slices.Concat(a.data(protocol.FlagAttestedCredentialData), model, []byte{0, byte(len(a.id))}, a.id, public)
	attestation, err := webauthncbor.Marshal(struct {
		Format    string   `cbor:"fmt"`
		Statement struct{} `cbor:"attStmt"`
		Data      []byte   `cbor:"authData"`
	}{Format: "none", Data: data})
	require.NoError(a.t, err)
	return a.credential(fmt.Sprintf(`{"clientDataJSON": %q, "attestationObject": %q}`,
		encode(a.clientData("webauthn.create", options)), encode(attestation)))
}

// Get answers the options for a sign-in.
func (a *Authenticator) Get(options []byte) []byte {
	client, data := a.clientData("webauthn.get", options), a.data(0)
	clientDigest := sha256.Sum256(client)
	digest := sha256.Sum256(slices.Concat(data, clientDigest[:]))
	signature, err := ecdsa.SignASN1(rand.Reader, a.Key, digest[:])
	require.NoError(a.t, err)
	return a.credential(fmt.Sprintf(
		`{"clientDataJSON": %q, "authenticatorData": %q, "signature": %q, "userHandle": %q}`,
		encode(client), encode(data), encode(signature), a.handle))
}

func (a *Authenticator) clientData(ceremony string, options []byte) []byte {
	var asked struct{ Challenge string }
	require.NoError(a.t, json.Unmarshal(options, &asked))
	return fmt.Appendf(nil, `{"type": %q, "challenge": %q, "origin": %q}`, ceremony, asked.Challenge, a.Origin)
}

func (a *Authenticator) data(flags protocol.AuthenticatorFlags) []byte {
	origin, err := url.Parse(a.Origin)
	require.NoError(a.t, err)
	flags |= protocol.FlagUserPresent
	if !a.SkipsPIN {
		flags |= protocol.FlagUserVerified
	}
	if a.Counter > 0 {
		a.Counter++
	}
	host := sha256.Sum256([]byte(origin.Hostname()))
	return binary.BigEndian.AppendUint32(append(host[:], byte(flags)), a.Counter)
}

func (a *Authenticator) credential(response string) []byte {
	return fmt.Appendf(nil, `{"id": %[1]q, "rawId": %[1]q, "type": "public-key", "response": %[2]s}`,
		encode(a.id), response)
}
