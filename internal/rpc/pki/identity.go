package pki

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"os"
	"slices"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

type keyPair struct {
	private *ecdsa.PrivateKey
	// public is in PKIX form.
	public, pkcs8 []byte
}

func newKey() (*keyPair, error) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	key := &keyPair{private: private}
	if key.public, err = x509.MarshalPKIXPublicKey(private.Public()); err != nil {
		return nil, trace.Wrap(err)
	}
	key.pkcs8, err = x509.MarshalPKCS8PrivateKey(private)
	return key, trace.Wrap(err)
}

// bundle appends the key to PEM certificates.
func (k *keyPair) bundle(certificates []byte) []byte {
	return slices.Concat(certificates, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: k.pkcs8}))
}

// Request generates a key, has issue sign it, and returns the identity file.
func Request(
	ctx context.Context,
	issue func(context.Context, types.IdentityRequest) ([]byte, error),
	req types.IdentityRequest,
) ([]byte, error) {
	key, err := newKey()
	if err != nil {
		return nil, trace.Wrap(err)
	}
	req.PublicKey = key.public
	certificates, err := issue(ctx, req)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return key.bundle(certificates), nil
}

// IdentityFile is a client's certificate and key, and the CA that it trusts.
type IdentityFile struct {
	types.Identity
	Certificate tls.Certificate
	Roots       *x509.CertPool
	// CA is the [CA.ID] of its issuer. Store tells one store from another, whichever of its CAs that is.
	CA, Store string
}

// ReadIdentity is [ParseIdentity] on the file at path.
func ReadIdentity(path string) (*IdentityFile, error) {
	data, err := text.ReadFile(path)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	file, err := ParseIdentity(data)
	if err != nil {
		return nil, trace.BadParameter("%s: %v", path, err)
	}
	return file, nil
}

// ReadRegularIdentity is [ReadIdentity] for a file that is read again or replaced. It refuses
// a pipe, which can be read only once, and could block.
func ReadRegularIdentity(path string) (*IdentityFile, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, trace.BadParameter("%s is not a regular file", path)
	}
	return ReadIdentity(path)
}

// ParseIdentity reads the client's certificate, the CA's and the key, in PEM.
func ParseIdentity(bundle []byte) (*IdentityFile, error) {
	invalid := trace.BadParameter(
		"not an identity file: it must hold a certificate, the CA's certificate and a key, in PEM")
	pair, err := tls.X509KeyPair(bundle, bundle)
	if err != nil || len(pair.Certificate) != 2 {
		return nil, invalid
	}
	ca, err := x509.ParseCertificate(pair.Certificate[1])
	if err != nil {
		return nil, invalid
	}
	pair.Certificate = pair.Certificate[:1]
	roots := x509.NewCertPool()
	roots.AddCert(ca)
	return &IdentityFile{
		Identity:    Describe(pair.Leaf),
		Certificate: pair,
		Roots:       roots,
		CA:          caID(ca),
		Store:       lineage(ca),
	}, nil
}

// TLSConfig dials auth servers as this identity.
func (f *IdentityFile) TLSConfig() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13,
		ServerName: ServerName,
		RootCAs:    f.Roots,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return &f.Certificate, nil
		},
	}
}

// Describe reads the identity in a client certificate.
func Describe(cert *x509.Certificate) types.Identity {
	identity := types.Identity{
		Name: cert.Subject.CommonName, Serial: cert.SerialNumber.Text(16),
		Issued: cert.NotBefore.Add(clockSkew), Expires: cert.NotAfter,
	}
	if units := cert.Subject.OrganizationalUnit; len(units) == 1 {
		identity.Role = types.Role(units[0])
	}
	return identity
}

// ProxyHeartbeat is how often a lone proxy calls, so that the CA of its identity is known.
const ProxyHeartbeat = 2 * time.Second

// LocalName is that of the identity with the given role that a server keeps in its data directory.
func LocalName(role types.Role) string { return "local-" + string(role) }

// IsUsable reports whether identity is neither revoked nor expired.
func IsUsable(identity types.Identity, now time.Time) bool {
	return !identity.Revoked && now.Before(identity.Expires)
}

// ExpiresSoon reports whether identity is in the last third of its life, and
// in its last 30 days.
func ExpiresSoon(identity types.Identity, now time.Time) bool {
	return identity.Expires.Sub(now) < min(identity.Expires.Sub(identity.Issued)/3, 30*24*time.Hour)
}
