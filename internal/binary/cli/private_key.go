package cli

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"path"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/account"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// maxKeyFileBytes is far more than any key with its certificates takes, in any encoding.
const maxKeyFileBytes = 1 << 20

type keyFlags struct {
	KeyFile         string `help:"A private key as PEM, a JWK or Google's key file, or - for standard input." placeholder:"FILE" predictor:"file"`
	CertificateFile string `help:"That key's certificate, or - for standard input." placeholder:"FILE" predictor:"file"`
	GenerateKey     bool   `help:"Have the server make the key, and show the public half to register at the vendor."`
	ClientID        string `help:"The app or service account that the key belongs to, if not the present one." placeholder:"ID"`
	KeyID           string `help:"The ID by which the vendor knows the key." placeholder:"ID"`
}

// readKey returns the credential in its stored form, as a file's bytes may not be fit to send.
func (c *rotateCmd) readKey(s *session) (credential types.PluginStaticCredentials, err error) {
	key, err := readKeyFile(s, c.KeyFile)
	if err != nil {
		return credential, trace.Wrap(err)
	}
	certificate, err := readKeyFile(s, c.CertificateFile)
	if err != nil {
		return credential, trace.Wrap(err)
	}
	credential.Spec.Credentials.PrivateKey = &types.PrivateKey{
		ClientID:    c.account(),
		Key:         types.NewSecret(key),
		Certificate: certificate,
		KeyID:       c.KeyID,
		Generate:    c.GenerateKey,
	}
	err = account.CheckAllowingNone(&credential, "")
	return credential, c.inTermsOfFlags(err)
}

// inTermsOfFlags names the flag in place of the field of a document that nobody wrote.
func (c *rotateCmd) inTermsOfFlags(err error) error {
	bad, ok := errors.AsType[*types.FieldError](err)
	if !ok {
		return trace.Wrap(err)
	}
	flag := map[string]string{
		".key":         "--key-file",
		".certificate": "--certificate-file",
		".client_id":   "--client-id",
		".key_id":      "--key-id",
	}[path.Ext(bad.Field)]
	return types.BadField(cmp.Or(flag, bad.Field), "%s", bad.Message)
}

// readKeyFile returns "" for no file.
func readKeyFile(s *session, file string) (string, error) {
	switch {
	case file == "":
		return "", nil
	case strings.Contains(file, "-----BEGIN") || strings.HasPrefix(file, "{"):
		// The error of opening it would print the key.
		return "", trace.BadParameter("a key or a certificate is given by the name of its file, not by its contents")
	}
	return readInput(s, file, readTextOrBinary)
}

// readTextOrBinary passes on what is not text, for validation to convert it or say how to.
func readTextOrBinary(name string, r io.Reader) (string, error) {
	raw, err := io.ReadAll(io.LimitReader(r, maxKeyFileBytes+1))
	if err != nil {
		return "", trace.Wrap(err)
	}
	if len(raw) > maxKeyFileBytes {
		return "", trace.LimitExceeded("%s is too large to be a key or a certificate", name)
	}
	content, err := text.Read(name, bytes.NewReader(raw))
	if err != nil {
		content = raw
	}
	if len(bytes.TrimSpace(content)) == 0 {
		return "", trace.BadParameter("%s is empty", name)
	}
	return string(content), nil
}
