// Package keys reads, makes and signs with the private keys that plugins log in with.
// Its errors never quote their input.
package keys

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"errors"
	"time"

	"github.com/go-jose/go-jose/v4"
)

const (
	// rsaBits is the one size that all vendors take.
	rsaBits = 2048
	// backdating lets a vendor whose clock is behind accept a new certificate.
	backdating = 10 * time.Minute
)

var (
	errNoKey         = errors.New("is not a private key")
	errNoCertificate = errors.New("is not a certificate")
)

// Pair is a key in PKCS#8 and its certificate, both in PEM.
type Pair struct{ Key, Certificate string }

// Generate makes an RSA key with a self-signed certificate whose common name is name.
func Generate(name string, now, expires time.Time) (Pair, error) {
	key, err := rsa.GenerateKey(rand.Reader, rsaBits)
	if err != nil {
		return Pair{}, err
	}
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: name},
		NotBefore: now.Add(-backdating),
		NotAfter:  expires,
		KeyUsage:  x509.KeyUsageDigitalSignature,
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return Pair{}, err
	}
	encoded, err := encodeKey(key)
	return Pair{Key: encoded, Certificate: encodePEM("CERTIFICATE", certificate)}, err
}

func encodeKey(key crypto.Signer) (string, error) {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return encodePEM("PRIVATE KEY", der), err
}

func encodePEM(label string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}))
}

// Signer decodes a key in its stored form, which is PKCS#8 in PEM.
func Signer(stored string) (crypto.Signer, error) {
	block, _ := pem.Decode([]byte(stored))
	if block == nil {
		return nil, errNoKey
	}
	key, err := x509.ParsePKCS8PrivateKey(block.Bytes)
	signer, canSign := key.(crypto.Signer)
	if err != nil || !canSign {
		return nil, errNoKey
	}
	return signer, nil
}

// Certificate decodes one in its stored form, which is PEM.
func Certificate(stored string) (*x509.Certificate, error) {
	block, _ := pem.Decode([]byte(stored))
	if block == nil {
		return nil, errNoCertificate
	}
	certificate, err := x509.ParseCertificate(block.Bytes)
	if err != nil {
		return nil, errNoCertificate
	}
	return certificate, nil
}

// Owns reports whether public is the other half of a stored key.
func Owns(stored string, public crypto.PublicKey) bool {
	key, err := Signer(stored)
	return err == nil && isPair(key, public)
}

func isPair(key crypto.Signer, public crypto.PublicKey) bool {
	own, ok := key.Public().(interface{ Equal(crypto.PublicKey) bool })
	return ok && own.Equal(public)
}

// PublicJWK returns the public half of key, for signatures.
func PublicJWK(key crypto.Signer, keyID string) jose.JSONWebKey {
	return jose.JSONWebKey{Key: key.Public(), KeyID: keyID, Algorithm: string(Algorithm(key)), Use: "sig"}
}

// Describe returns the fingerprint of a stored key, and its public half as a JWK.
func Describe(stored, keyID string) (fingerprint, jwk string, err error) {
	key, err := Signer(stored)
	if err != nil {
		return "", "", err
	}
	public := PublicJWK(key, keyID)
	thumbprint, err := public.Thumbprint(crypto.SHA256)
	if err != nil {
		return "", "", err
	}
	encoded, err := json.Marshal(public)
	return base64.RawURLEncoding.EncodeToString(thumbprint), string(encoded), err
}
