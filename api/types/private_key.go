package types

import (
	"github.com/plugsafe/plugsafe/internal/util/keys"
)

// PrivateKey is a key with which a client signs its own login.
type PrivateKey struct {
	// ClientID is the app's ID at the vendor, or the address of a service account.
	ClientID string `json:"client_id"`
	// Key is stored, and given to plugins, as unencrypted PKCS#8 in PEM.
	Key Secret `json:"key,omitzero"`
	// Certificate is in PEM, for vendors that know a key by its certificate.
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

func cleanPrivateKey(c *PluginStaticCredentials) error {
	const field = "spec.credentials.private_key."
	key := *c.Spec.Credentials.PrivateKey
	key.ClientID = trim(key.ClientID)
	if err := checkRequired(field+"client_id", key.ClientID, MaxSecretBytes); err != nil {
		return err
	}
	if !key.Generate {
		if _, err := keys.Signer(key.Key.Reveal()); err != nil {
			return BadField(field+"key", "%v", err)
		}
	}
	c.Spec.Credentials.PrivateKey = &key
	return nil
}
