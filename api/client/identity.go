package client

import (
	"crypto/tls"
	"crypto/x509"
	"runtime"
	"sync"
	"time"
	"weak"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/rpc/pki"
)

// identityRecheck is how often a client that makes calls reads its identity file again.
const identityRecheck = 500 * time.Millisecond

// loaded leads from the RootCAs of each configuration of [LoadIdentity] to its [identityFile].
// A tls.Config has a hook for a changing certificate, but none for changing roots,
// short of turning its verification off.
var loaded sync.Map

// LoadIdentity reads an identity file. A [Client] with the result moves to a renewed
// file with its next calls, also if that is from a new CA. Any other user of the result
// gets the renewed certificate for each new connection, and keeps the CA.
func LoadIdentity(path string) (*tls.Config, error) {
	file, err := pki.ReadIdentity(path)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	cfg := file.TLSConfig()
	cfg.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		if renewed, err := pki.ReadIdentity(path); err == nil {
			return &renewed.Certificate, nil
		}
		return &file.Certificate, nil
	}

	key := weak.Make(cfg.RootCAs)
	loaded.Store(key, identityFile{path: path, serial: file.Serial, roots: file.Roots.Clone()})
	runtime.AddCleanup(cfg.RootCAs, func(key weak.Pointer[x509.CertPool]) { loaded.Delete(key) }, key)
	return cfg, nil
}

// identityFile is what a file held when it was last read.
type identityFile struct {
	path   string
	serial string
	roots  *x509.CertPool
	read   time.Time
}

// identityFileOf is nil unless cfg has the roots of an identity file, and no others.
func identityFileOf(cfg *tls.Config) *identityFile {
	if cfg == nil {
		return nil
	}
	found, _ := loaded.Load(weak.Make(cfg.RootCAs))
	if file, ok := found.(identityFile); ok && file.roots.Equal(cfg.RootCAs) {
		return &file
	}
	return nil
}

// reread reports whether the file has been renewed. One that is half written has not, yet.
func (f *identityFile) reread() (renewed bool) {
	f.read = time.Now()
	file, err := pki.ReadRegularIdentity(f.path)
	if err != nil || file.Serial == f.serial {
		return false
	}
	f.serial = file.Serial
	f.roots = file.Roots
	return true
}
