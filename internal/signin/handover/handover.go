// Package handover is how a person's sign-in gets from their browser to a command line.
//
// The command line makes a key and listens on loopback. It opens a page of the proxy
// with a [Request], where the person signs in and confirms. The proxy then sends the
// browser to that port with a code, which the command line trades for a certificate.
//
// The code only ever goes to the machine on which the browser runs, and works only
// with the key in the request. So someone who has another person confirm their
// request gets nothing.
package handover

import (
	"crypto/sha256"
	"encoding/base32"
	"encoding/base64"
	"net/url"
	"regexp"
	"strconv"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// The proxy's paths.
const (
	// ProbePath answers with a [Probe].
	ProbePath = "/cli/probe"
	// ConfirmPath is the page for a [Request].
	ConfirmPath = "/cli/login"
	// TradePath takes a [Trade], and answers with a [Result] or a [Failure].
	TradePath = "/cli/certificate"
)

const callbackPath = "/callback"

// Probe shows that an address is a proxy's.
type Probe struct {
	Plugsafe bool `json:"plugsafe"`
}

// Trade asks for a certificate.
type Trade struct {
	Code string `json:"code"`
	// PublicKey is in PKIX DER form.
	PublicKey []byte `json:"public_key"`
}

// Result is the certificate and the CA's in PEM, and where to use them.
type Result struct {
	Certificates string   `json:"certificates"`
	AuthAddrs    []string `json:"auth_addrs"`
}

// Failure says why there is none.
type Failure struct {
	Error string `json:"error"`
}

// Request is a command line's, and has passed through anyone's hands.
type Request struct {
	// KeyDigest is the SHA-256 of its public key.
	KeyDigest []byte
	// port is all that it may say of the address to return to.
	port uint16
	// state lets it tell the browser's return from any other call to that port.
	state string
}

var statePattern = regexp.MustCompile(`^[A-Z2-7]{26,64}$`)

// ParseRequest reads the query of [ConfirmPath].
func ParseRequest(query url.Values) (Request, error) {
	digest, digestErr := base64.RawURLEncoding.DecodeString(query.Get("key"))
	port, portErr := strconv.ParseUint(query.Get("port"), 10, 16)
	hasKey := digestErr == nil && len(digest) == sha256.Size
	hasPort := portErr == nil && port > 0
	if !hasKey || !hasPort || !statePattern.MatchString(query.Get("state")) {
		return Request{}, trace.BadParameter(
			"this link is incomplete; run plugsafe login again, and copy all of its link")
	}
	return Request{KeyDigest: digest, port: uint16(port), state: query.Get("state")}, nil
}

func (r Request) query() url.Values {
	return url.Values{
		"key":   {base64.RawURLEncoding.EncodeToString(r.KeyDigest)},
		"port":  {strconv.Itoa(int(r.port))},
		"state": {r.state},
	}
}

// Mark is short enough for a person to compare between the terminal and the page.
func (r Request) Mark() string {
	mark := base32.StdEncoding.EncodeToString(r.KeyDigest)
	return mark[:4] + "-" + mark[4:8]
}

// Origin is where the command line listens, which is always on the browser's own machine.
func (r Request) Origin() string { return "http://127.0.0.1:" + strconv.Itoa(int(r.port)) }

// ReturnURL carries a code to the command line. Without one, it says that the person declined.
func (r Request) ReturnURL(code types.Secret) string {
	query := url.Values{"state": {r.state}, "code": {code.Reveal()}}
	return r.Origin() + callbackPath + "?" + query.Encode()
}
