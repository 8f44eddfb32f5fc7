package auth

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
)

const (
	serverCertTTL = 72 * time.Hour
	// An identity file trusts one CA. During a rotation the server's certificate is from
	// the old one, and comes with a voucher in which the new one accepts that, so both
	// kinds of file verify it. The reverse is barred by the path length of released CAs.
	//
	// Whoever has the old key can pose as a server until the last voucher expires, so that is soon.
	voucherTTL     = 15 * time.Minute
	voucherRenewal = time.Minute
	// handshakeReadTimeout is how long, in real time, a handshake waits for the store.
	handshakeReadTimeout = time.Second
)

// TLSConfig is for the gRPC server of a host that has no [Config.Authenticator]. It demands
// a client certificate from the store's CA, renews its own, and follows a rotation of the CA.
func (s *Server) TLSConfig() *tls.Config {
	first, _ := s.issuer.lastTrust()
	cfg := &tls.Config{
		MinVersion:     tls.VersionTLS13,
		Time:           s.cfg.Clock.Now,
		GetCertificate: s.issuer.certificate,
		ClientAuth:     tls.RequireAndVerifyClientCert,
		ClientCAs:      poolOf(first),
	}
	cfg.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		trust := s.issuer.trustForHandshake(hello.Context())
		if poolOf(trust).Equal(poolOf(first)) {
			return nil, nil // That keeps whatever the host has made of cfg.
		}
		changed := cfg.Clone()
		changed.ClientCAs = poolOf(trust)
		if hostAddedCAs := cfg.ClientCAs != nil && !cfg.ClientCAs.Equal(poolOf(first)); hostAddedCAs {
			changed.ClientCAs = trust.AddTo(cfg.ClientCAs.Clone())
		}
		return changed, nil
	}
	return cfg
}

func poolOf(trust *accounts.Trust) *x509.CertPool { return trust.AddTo(x509.NewCertPool()) }

// trustForHandshake asks the store, so that an identity works on every server as soon as it
// is issued. Without an answer it goes by the last, so that callers can be told what is wrong.
func (i *issuer) trustForHandshake(ctx context.Context) *accounts.Trust {
	ctx, cancel := context.WithTimeout(ctx, handshakeReadTimeout)
	defer cancel()
	trust, err := i.freshTrust(ctx)
	if err != nil {
		trust, _ = i.lastTrust()
	}
	return trust
}

// serverCertificate is what a server presents under one trust.
type serverCertificate struct {
	*tls.Certificate
	trust   *accounts.Trust
	made    time.Time
	renewAt time.Time
}

func (i *issuer) certificate(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	i.mu.Lock()
	defer i.mu.Unlock()
	now := i.clock.Now()
	clockWentBack := now.Before(i.serverCert.made)
	if i.serverCert.trust != i.trust || clockWentBack || !now.Before(i.serverCert.renewAt) {
		renewed, err := newServerCertificate(i.trust, now)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		i.serverCert = renewed
	}
	return i.serverCert.Certificate, nil
}

func newServerCertificate(trust *accounts.Trust, now time.Time) (serverCertificate, error) {
	made := serverCertificate{trust: trust, made: now, renewAt: now.Add(serverCertTTL * 2 / 3)}
	var err error
	if trust.Old == nil {
		made.Certificate, err = trust.Current.ServerCertificate(now, serverCertTTL)
		return made, trace.Wrap(err)
	}
	made.renewAt = now.Add(voucherRenewal)
	made.Certificate, err = vouchedFor(trust.Old, trust.Current, now)
	return made, trace.Wrap(err)
}

func vouchedFor(old, current *pki.CA, now time.Time) (*tls.Certificate, error) {
	certificate, err := old.ServerCertificate(now, serverCertTTL)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	voucher, err := current.Vouch(old, now, voucherTTL)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	certificate.Certificate = append(certificate.Certificate, voucher.Raw)
	return certificate, nil
}
