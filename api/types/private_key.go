package types

import (
	"cmp"
	"time"

	"github.com/plugsafe/plugsafe/internal/util/keys"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// PrivateKey is a key with which a client signs its own login.
type PrivateKey struct {
	// ClientID is the app's ID at the vendor, or the address of a service account.
	ClientID string `json:"client_id"`
	// Key is PEM, DER, a JWK or Google's key file, which may fill the other fields.
	// [PluginStaticCredentials.CheckAndSetDefaults] turns it into unencrypted PKCS#8
	// in PEM, which is what plugins get. Call that before sending DER, which is not text.
	Key Secret `json:"key,omitzero"`
	// Certificate is for vendors that know a key by it. Of a chain, only the key's
	// own is kept, in PEM.
	Certificate string `json:"certificate,omitempty"`
	// KeyID is for vendors that know a key by its ID.
	KeyID string `json:"key_id,omitempty"`
	// Generate, in place of Key, has the server make the key. Register
	// [CredentialInfo.PublicKey] at the vendor then: nobody sees the private half.
	Generate bool `json:"generate,omitempty"`
}

// PublicKey is the public half of a [PrivateKey], in the forms that vendors ask for.
type PublicKey struct {
	// Fingerprint is the SHA-256 thumbprint of the JWK.
	Fingerprint string `json:"fingerprint"`
	// JWK is a JSON object.
	JWK string `json:"jwk"`
	// Certificate is in PEM. A key that the server made always has one.
	Certificate string `json:"certificate,omitempty"`
}

const privateKeyField = "spec.credentials.private_key."

func cleanPrivateKey(c *PluginStaticCredentials) error {
	key := *c.Spec.Credentials.PrivateKey
	key.ClientID = text.Trim(key.ClientID)
	key.KeyID = text.Trim(key.KeyID)
	if text.Trim(key.Certificate) == "" {
		key.Certificate = ""
	}
	if text.Trim(key.Key.Reveal()) == "" {
		key.Key = Secret{}
	}
	if err := key.checkSource(); err != nil {
		return err
	}
	var notAfter time.Time
	if !key.Generate {
		var err error
		if notAfter, err = key.readFiles(); err != nil {
			return err
		}
	}
	if err := checkRequired(privateKeyField+"client_id", key.ClientID, maxTextBytes); err != nil {
		return err
	}
	if err := checkText(privateKeyField+"key_id", key.KeyID, maxTextBytes); err != nil {
		return err
	}
	c.Spec.Credentials.PrivateKey = &key

	// A certificate that never expires says so with the year 9999.
	endsFirst := c.Metadata.Expires.IsZero() || notAfter.Before(c.Metadata.Expires)
	if isPlausibleExpiry(notAfter) && endsFirst {
		c.Metadata.Expires = notAfter
	}
	return nil
}

func (k *PrivateKey) checkSource() error {
	switch {
	case !k.Generate && k.Key.IsZero():
		return BadField(privateKeyField+"key", "is empty; give a key, or have Plugsafe generate one")
	case k.Generate && !k.Key.IsZero():
		return BadField(privateKeyField+"key", "must be left out if Plugsafe is to generate the key")
	case k.Generate && k.Certificate != "":
		return BadField(privateKeyField+"certificate", "must be left out if Plugsafe is to generate the key")
	}
	return nil
}

// readFiles puts Key and Certificate in their stored forms, and fills the other
// fields from them. It returns when the certificate ends, if there is one.
func (k *PrivateKey) readFiles() (notAfter time.Time, err error) {
	file, err := keys.Read(k.Key.Reveal())
	if err != nil {
		return notAfter, BadField(privateKeyField+"key", "%v", err)
	}
	k.Key = NewSecret(file.Key)
	if k.ClientID, err = agree("client_id", k.ClientID, text.Trim(file.ClientID)); err != nil {
		return notAfter, err
	}
	if k.KeyID, err = agree("key_id", k.KeyID, text.Trim(file.KeyID)); err != nil {
		return notAfter, err
	}

	field, chain := privateKeyField+"key", file.Certificates
	if k.Certificate != "" {
		field = privateKeyField + "certificate"
		if chain, err = keys.ReadCertificates(k.Certificate); err != nil {
			return notAfter, BadField(field, "%v", err)
		}
	}
	if len(chain) == 0 {
		return notAfter, nil
	}
	certificate, stored, err := keys.OwnCertificate(file.Key, chain)
	if err != nil {
		return notAfter, BadField(field, "%v", err)
	}
	k.Certificate = stored
	return certificate.NotAfter.UTC(), nil
}

// agree returns the value of a field that a key file can hold too.
func agree(field, given, inFile string) (string, error) {
	if given != "" && inFile != "" && given != inFile {
		return "", BadField(privateKeyField+field,
			"differs from the one in the key file; leave it out to use the file's")
	}
	return cmp.Or(given, inFile), nil
}
