package keys

import (
	"crypto"
	"crypto/x509"
	"encoding/base64"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/plugsafe/plugsafe/internal/util/text"
)

const (
	// maxInputBytes leaves room for the largest key and a chain, in UTF-16.
	maxInputBytes = 64 << 10
	// maxCertificateBytes bounds what is stored, and listed, with a key.
	maxCertificateBytes = 12 << 10
)

var (
	// jsonObject leaves out what was pasted around one. It also matches one that is cut short.
	jsonObject = regexp.MustCompile(`(?s)\{([\s\pZ]|\\[nrt]?)*"(.*\}|.*)`)
	pemBegin   = regexp.MustCompile(`-----BEGIN\s`)
	// pemBlock is laxer than encoding/pem, which needs the line breaks to be intact.
	pemBlock = regexp.MustCompile(`(?s)-----BEGIN\s([A-Z0-9\s]+)-----(.*?)-----END\s`)
	// escape is a line break as a string literal writes it, in any number of layers.
	escape = regexp.MustCompile(`\\+[nrt]`)
	// unescapeJSON undoes what some JSON encoders do to base64.
	unescapeJSON = strings.NewReplacer(`\/`, "/", `\u003d`, "=", `\u002B`, "+", `\u002b`, "+")
	sshPublicKey = regexp.MustCompile(`^(ssh-|ecdsa-sha2-|---- BEGIN SSH2 PUBLIC)`)
	filePath     = regexp.MustCompile(`^([/~.@]|[A-Za-z]:\\|file:).{0,300}$|^.{1,300}\.[A-Za-z][A-Za-z0-9]{1,4}$`)
)

// File is what a key file holds.
type File struct {
	// Key is in its stored form.
	Key string
	// ClientID and KeyID are empty unless the file's format has them.
	ClientID, KeyID string
	// Certificates are any that came with the key, its own or not.
	Certificates []*x509.Certificate
}

// Read finds the one private key in PEM, DER, a JWK or Google's key file, as people
// save and paste those. Its error completes a sentence that starts with a field's name.
func Read(input string) (File, error) {
	var found contents
	if err := found.read(input); err != nil {
		return File{}, err
	}
	switch {
	case found.key != nil:
	case len(found.certificates) > 0:
		return File{}, errOnlyCertificate
	case found.hasPublicKey:
		return File{}, errOnlyPublic
	default:
		return File{}, errUnknownKey
	}
	stored, err := encodeKey(found.key)
	if err != nil {
		return File{}, errDamaged
	}
	return File{Key: stored, ClientID: found.clientID, KeyID: found.keyID, Certificates: found.certificates}, nil
}

// ReadCertificates is [Read] for one certificate or a chain. It passes over a key among them.
func ReadCertificates(input string) ([]*x509.Certificate, error) {
	found := contents{skipKeys: true}
	if err := found.read(input); err != nil {
		return nil, err
	}
	if len(found.certificates) == 0 {
		return nil, errUnknownCertificate
	}
	return found.certificates, nil
}

// OwnCertificate picks a stored key's certificate from a chain, and returns it with its stored form.
func OwnCertificate(stored string, chain []*x509.Certificate) (*x509.Certificate, string, error) {
	key, err := Signer(stored)
	if err != nil {
		return nil, "", err
	}
	own := slices.DeleteFunc(slices.Clone(chain), func(c *x509.Certificate) bool { return !isPair(key, c.PublicKey) })
	own = slices.CompactFunc(own, (*x509.Certificate).Equal)
	switch {
	case len(own) == 0:
		return nil, "", errForeignCertificate
	case len(own) > 1:
		return nil, "", errSeveralCertificates
	case len(own[0].Raw) > maxCertificateBytes:
		return nil, "", errLargeCertificate
	}
	return own[0], encodePEM("CERTIFICATE", own[0].Raw), nil
}

// contents collects what the parts of one input hold.
type contents struct {
	skipKeys bool

	key             crypto.Signer
	clientID, keyID string
	certificates    []*x509.Certificate
	hasPublicKey    bool
}

// read finds nothing, and returns no error, in a format that it does not know.
func (c *contents) read(input string) error {
	if len(input) > maxInputBytes {
		return errTooLarge
	}
	if looksLikeDER([]byte(input)) {
		return c.readDER([]byte(input))
	}
	return c.readText(strings.TrimFunc(decodeText(input), isWrapping))
}

func decodeText(input string) string {
	decoded, err := text.Read("", strings.NewReader(input))
	if err != nil {
		// PEM survives a friendly name in a legacy code page beside it.
		return strings.ToValidUTF8(input, "?")
	}
	return string(decoded)
}

func (c *contents) readText(input string) error {
	switch object := jsonObject.FindString(input); {
	case object != "":
		return c.readJSON(object)
	case strings.HasPrefix(input, "PuTTY-User-Key-File"):
		return errPuTTY
	case pemBegin.MatchString(input):
		return c.readPEM(input)
	case sshPublicKey.MatchString(input):
		c.hasPublicKey = true
		return nil
	case filePath.MatchString(input):
		return errPath
	}
	// Secret stores and Google's API hand out whole files in base64.
	if decoded, ok := decodeBase64(input); ok && len(decoded) > 0 {
		return c.read(string(decoded))
	}
	return nil
}

type block struct{ label, body string }

// splitPEM is not complete if a block has a beginning and no end.
func splitPEM(input string) (blocks []block, complete bool) {
	for _, match := range pemBlock.FindAllStringSubmatch(input, -1) {
		blocks = append(blocks, block{label: strings.Join(strings.Fields(match[1]), " "), body: match[2]})
	}
	return blocks, len(blocks) == len(pemBegin.FindAllString(input, -1))
}

func (c *contents) readPEM(input string) error {
	blocks, complete := splitPEM(input)
	if !complete {
		return errCutShort
	}
	for _, block := range blocks {
		if err := c.readBlock(block.label, block.body); err != nil {
			return err
		}
	}
	return nil
}

func (c *contents) readBlock(label, body string) error {
	switch {
	case strings.HasSuffix(label, "PUBLIC KEY"):
		c.hasPublicKey = true
		return nil
	case label == "CERTIFICATE", label == "PKCS12":
	case c.skipKeys, !strings.HasSuffix(label, "PRIVATE KEY"):
		return nil // Such as EC PARAMETERS, or a signing request.
	case label == "OPENSSH PRIVATE KEY":
		return errOpenSSH
	case strings.Contains(body, "Proc-Type:"):
		return errEncrypted
	}
	der, ok := decodeBase64(body)
	if !ok {
		return errDamaged
	}
	return c.readDER(der)
}

// decodeBase64 ignores line breaks in all their spellings, and lost padding.
func decodeBase64(body string) (_ []byte, ok bool) {
	body = unescapeJSON.Replace(escape.ReplaceAllString(body, ""))
	body = strings.Join(strings.FieldsFunc(body, isBlank), "")
	decoded, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(body, "="))
	return decoded, err == nil
}

func isBlank(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) }

func isWrapping(r rune) bool { return isBlank(r) || unicode.Is(unicode.Quotation_Mark, r) || r == '`' }
