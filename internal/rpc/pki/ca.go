// Package pki makes and reads the certificates of the API's mutual TLS.
package pki

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/hex"
	"encoding/pem"
	"net"
	"slices"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// ServerName is in every auth server's certificate, and is the name that
// clients verify whatever address they dial.
const ServerName = "auth.plugsafe.invalid"

const (
	caLifetime = 30 * 365 * 24 * time.Hour
	clockSkew  = time.Hour
	loginMark  = "Plugsafe login"
)

// CA signs the certificates of one store.
type CA struct {
	cert *x509.Certificate
	key  crypto.PrivateKey
}

// GenerateCA returns the certificate and key, in PEM, of a store's first CA.
func GenerateCA(now time.Time) ([]byte, error) { return generateCA(now, nil) }

// GenerateSuccessor is [GenerateCA] for the CA that replaces this one.
func (ca *CA) GenerateSuccessor(now time.Time) ([]byte, error) {
	return generateCA(now, []string{lineage(ca.cert)})
}

func generateCA(now time.Time, units []string) ([]byte, error) {
	key, err := newKey()
	if err != nil {
		return nil, trace.Wrap(err)
	}
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "Plugsafe CA", SerialNumber: rand.Text(), OrganizationalUnit: units},
		NotBefore: now.Add(-clockSkew), NotAfter: now.Add(caLifetime),
		KeyUsage: x509.KeyUsageCertSign, IsCA: true, BasicConstraintsValid: true,
		MaxPathLen: 1, // For [CA.Vouch].
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.private.Public(), key.private)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return key.bundle(certPEM(der)), nil
}

// lineage is the same for all CAs of one store: the serial number in the name of its first.
func lineage(ca *x509.Certificate) string {
	if units := ca.Subject.OrganizationalUnit; len(units) == 1 {
		return units[0]
	}
	return ca.Subject.SerialNumber
}

// ParseCA reads what [GenerateCA] returned.
func ParseCA(bundle []byte) (*CA, error) {
	pair, err := tls.X509KeyPair(bundle, bundle)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return &CA{cert: pair.Leaf, key: pair.PrivateKey}, nil
}

// ID is the start of the SHA-256 fingerprint of its certificate.
func (ca *CA) ID() string { return caID(ca.cert) }

func caID(cert *x509.Certificate) string {
	fingerprint := sha256.Sum256(cert.Raw)
	return hex.EncodeToString(fingerprint[:8])
}

// Created is when it was generated.
func (ca *CA) Created() time.Time { return ca.cert.NotBefore.Add(clockSkew) }

// AddTo adds its certificate to pool.
func (ca *CA) AddTo(pool *x509.CertPool) { pool.AddCert(ca.cert) }

// Anchors reports whether a verified chain ends in this CA, and not in another
// that the listener also trusts.
func (ca *CA) Anchors(chain []*x509.Certificate) bool {
	return len(chain) == 2 && chain[1].Equal(ca.cert)
}

// SignIdentity returns the identity, and its certificate and the CA's in PEM.
func (ca *CA) SignIdentity(req types.IdentityRequest, now time.Time) (types.Identity, []byte, error) {
	return ca.signClient(req, now, pkix.Name{})
}

// SignLogin is [CA.SignIdentity] for a person; see [IsLogin].
func (ca *CA) SignLogin(req types.IdentityRequest, now time.Time) (types.Identity, []byte, error) {
	return ca.signClient(req, now, pkix.Name{Organization: []string{loginMark}})
}

// IsLogin tells a person's certificate from that of an identity with the same name.
func IsLogin(cert *x509.Certificate) bool {
	return slices.Contains(cert.Subject.Organization, loginMark)
}

func (ca *CA) signClient(req types.IdentityRequest, now time.Time, subject pkix.Name) (types.Identity, []byte, error) {
	public, err := x509.ParsePKIXPublicKey(req.PublicKey)
	if key, ok := public.(*ecdsa.PublicKey); err != nil || !ok || key.Params().BitSize < 256 {
		return types.Identity{}, nil, types.BadField("public_key",
			"must be an ECDSA key of at least 256 bits in PKIX form")
	}
	subject.CommonName = req.Name
	subject.OrganizationalUnit = []string{string(req.Role)}
	cert, err := ca.sign(public, now, req.TTL, &x509.Certificate{
		Subject:     subject,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	})
	if err != nil {
		return types.Identity{}, nil, trace.Wrap(err)
	}
	return Describe(cert), slices.Concat(certPEM(cert.Raw), certPEM(ca.cert.Raw)), nil
}

// ServerCertificate returns a new key and certificate for an auth server.
func (ca *CA) ServerCertificate(now time.Time, ttl time.Duration) (*tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	cert, err := ca.sign(key.Public(), now, ttl, &x509.Certificate{
		Subject:     pkix.Name{CommonName: ServerName},
		DNSNames:    []string{ServerName, "localhost"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	})
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return &tls.Certificate{Certificate: [][]byte{cert.Raw}, PrivateKey: key, Leaf: cert}, nil
}

// Vouch returns a certificate in which ca accepts what other has signed, for ttl.
func (ca *CA) Vouch(other *CA, now time.Time, ttl time.Duration) (*x509.Certificate, error) {
	return ca.sign(other.cert.PublicKey, now, ttl, &x509.Certificate{
		RawSubject:   other.cert.RawSubject,
		SubjectKeyId: other.cert.SubjectKeyId,
		KeyUsage:     x509.KeyUsageCertSign,
		ExtKeyUsage:  []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		IsCA:         true, BasicConstraintsValid: true, MaxPathLenZero: true,
	})
}

func (ca *CA) sign(
	public crypto.PublicKey, now time.Time, ttl time.Duration, template *x509.Certificate,
) (*x509.Certificate, error) {
	template.NotBefore, template.NotAfter = now.Add(-clockSkew), now.Add(ttl)
	template.KeyUsage |= x509.KeyUsageDigitalSignature
	der, err := x509.CreateCertificate(rand.Reader, template, ca.cert, public, ca.key)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	cert, err := x509.ParseCertificate(der)
	return cert, trace.Wrap(err)
}

func certPEM(der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
}
