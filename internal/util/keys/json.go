package keys

import (
	"crypto/x509"
	"encoding/base64"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/json" // Unlike encoding/json, it sees the members that go-jose does.
)

// document has what tells a JWK, a set of them and Google's key file apart.
type document struct {
	Keys []json.RawMessage `json:"keys"`

	KeyType string `json:"kty"`
	Modulus string `json:"n"`
	privateMembers

	// The file's token_uri is left out: a key must not choose where it is sent.
	ClientEmail  string `json:"client_email"`
	PrivateKey   string `json:"private_key"`
	PrivateKeyID string `json:"private_key_id"`
}

// privateMembers are the secret numbers of a JWK, in base64url.
type privateMembers struct {
	D  string `json:"d"`
	P  string `json:"p"`
	Q  string `json:"q"`
	DP string `json:"dp"`
	DQ string `json:"dq"`
	QI string `json:"qi"`
}

func (m privateMembers) all() []string { return []string{m.D, m.P, m.Q, m.DP, m.DQ, m.QI} }

func (c *contents) readJSON(input string) error {
	// A shell's echo turns each \n into a line break, which JSON forbids in a string.
	input = strings.Join(strings.FieldsFunc(input, isBlank), " ")
	if strings.HasPrefix(input, `{\`) { // It was copied out of a string literal.
		_ = json.Unmarshal([]byte(`"`+input+`"`), &input)
	}
	var parsed document
	if err := json.Unmarshal([]byte(input), &parsed); err != nil {
		return errBadJSON
	}
	switch {
	case parsed.KeyType != "":
		return c.readJWK(parsed, input)
	case parsed.PrivateKey != "":
		c.clientID = parsed.ClientEmail
		c.keyID = parsed.PrivateKeyID
		return c.readPEM(parsed.PrivateKey)
	case len(parsed.Keys) > 1:
		return errSeveralKeys
	case len(parsed.Keys) == 0:
		return errOtherJSON
	}
	var only document
	if err := json.Unmarshal(parsed.Keys[0], &only); err != nil {
		return errDamagedJWK
	}
	return c.readJWK(only, string(parsed.Keys[0]))
}

func (c *contents) readJWK(parsed document, input string) error {
	if err := checkJWK(parsed); err != nil {
		return err
	}
	var jwk jose.JSONWebKey
	if err := jwk.UnmarshalJSON([]byte(input)); err != nil {
		return errDamagedJWK
	}
	c.keyID = jwk.KeyID
	c.certificates = jwk.Certificates
	if jwk.IsPublic() {
		c.hasPublicKey = true
		return nil
	}
	der, err := x509.MarshalPKCS8PrivateKey(jwk.Key)
	if err != nil {
		return errDamagedJWK
	}
	if err := c.addKey(parsePKCS8, der); err != nil {
		return err
	}
	// An EC key's point is now computed from d, and may differ from the one given.
	if !isPair(c.key, jwk.Public().Key) {
		return errDamagedJWK
	}
	return nil
}

// checkJWK refuses what go-jose would give no reason for, or spend long on.
func checkJWK(parsed document) error {
	bits := func(member string) int { return 8 * base64.RawURLEncoding.DecodedLen(len(member)) }
	for _, member := range append(parsed.all(), parsed.Modulus) {
		if bits(member) > maxRSABits+8 { // Some writers put a zero byte first.
			return errLargeRSA
		}
	}
	switch parsed.KeyType {
	case "EC":
		return nil
	case "RSA":
		if parsed.Modulus != "" && bits(parsed.Modulus) < minRSABits {
			return errSmallRSA
		}
		return nil
	case "OKP":
		return errEd25519
	}
	return errAlgorithm
}

// Pieces returns the secret texts in a stored key: its body, each line of that, and the
// private members of its JWK. The words around them are left out, as any message may use those.
func Pieces(stored string) []string {
	var lines []string
	for line := range strings.Lines(stored) {
		if !strings.HasPrefix(line, "-----") {
			lines = append(lines, strings.TrimSpace(line))
		}
	}
	pieces := append([]string{strings.Join(lines, "")}, lines...)
	return slices.DeleteFunc(append(pieces, membersOf(stored).all()...), func(s string) bool { return s == "" })
}

// membersOf returns none for a key that cannot be read, as nobody has then made a JWK of it.
func membersOf(stored string) (members privateMembers) {
	key, err := Signer(stored)
	if err != nil {
		return members
	}
	if encoded, err := json.Marshal(jose.JSONWebKey{Key: key}); err == nil {
		_ = json.Unmarshal(encoded, &members)
	}
	return members
}
