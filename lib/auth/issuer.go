package auth

import (
	"context"
	"crypto/x509"
	"sync"
	"time"

	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/store/backend"
)

// acceptanceLifetime is how long, in real time, a server goes by its last look at the CAs,
// and at whether an identity is revoked. A revocation waits that long before it returns.
const acceptanceLifetime = 250 * time.Millisecond

// issuer stands in for an [Authenticator] with client certificates from the store's CA.
type issuer struct {
	authorities *accounts.Authorities
	identities  *accounts.Identities
	clock       clockwork.Clock

	mu sync.Mutex
	// trust is the newest that has been read, in a look that began at trustRead.
	trust      *accounts.Trust
	trustRead  time.Time
	serverCert serverCertificate
	// accepted and noted go by serial number.
	accepted recent[accounts.Acceptance]
	noted    recent[struct{}]
}

// lastTrust does not ask the store.
func (i *issuer) lastTrust() (_ *accounts.Trust, read time.Time) {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.trust, i.trustRead
}

func (i *issuer) freshTrust(ctx context.Context) (*accounts.Trust, error) {
	began := time.Now()
	known, _ := i.lastTrust()
	trust, err := i.authorities.Read(ctx, known)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	i.mu.Lock()
	defer i.mu.Unlock()
	if began.After(i.trustRead) {
		i.trust = trust
		i.trustRead = began
	}
	return trust, nil
}

// checkAnchor refuses a chain only on the store's present word.
func (i *issuer) checkAnchor(ctx context.Context, chain []*x509.Certificate) error {
	trust, read := i.lastTrust()
	if time.Since(read) < acceptanceLifetime && trust.Anchors(chain) {
		return nil
	}
	trust, err := i.freshTrust(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	if !trust.Anchors(chain) {
		return trace.AccessDenied("a client certificate from this server's present CA is required")
	}
	return nil
}

// verifiedChain is nil for a caller without a certificate.
func verifiedChain(ctx context.Context) []*x509.Certificate {
	from, ok := peer.FromContext(ctx)
	if !ok {
		return nil
	}
	info, _ := from.AuthInfo.(credentials.TLSInfo)
	if len(info.State.VerifiedChains) == 0 {
		return nil
	}
	return info.State.VerifiedChains[0]
}

// authenticateCall is [Server.authenticateCertificate] at the start of a call.
func (s *Server) authenticateCall(ctx context.Context) (context.Context, actor, error) {
	warranted, by, err := s.authenticateCertificate(ctx)
	if err == nil && by.login == nil {
		s.issuer.noteCall(ctx, verifiedChain(ctx))
	}
	return warranted, by, trace.Wrap(err)
}

// authenticateCertificate checks the CA, expiry and revocation for each call, as a connection
// outlives its handshake. No write commits with the returned context after a revocation.
func (s *Server) authenticateCertificate(ctx context.Context) (context.Context, actor, error) {
	chain := verifiedChain(ctx)
	if chain == nil {
		return ctx, actor{}, trace.AccessDenied("a client certificate from this server's CA is required")
	}
	if err := s.issuer.checkAnchor(ctx, chain); err != nil {
		return ctx, actor{}, trace.Wrap(err)
	}
	if pki.IsLogin(chain[0]) {
		return s.authenticateLogin(ctx, chain[0])
	}

	identity := pki.Describe(chain[0])
	by := actor{Caller: Caller{Name: identity.Name}}
	if s.cfg.Clock.Now().After(identity.Expires) {
		return ctx, by, trace.AccessDenied("identity %q has expired", identity.Name)
	}
	accepted, err := s.issuer.accept(ctx, identity)
	if err != nil {
		return ctx, by, trace.Wrap(err)
	}
	by.Role = identity.Role
	by.Scope = accepted.Scope
	return backend.WithWarrant(ctx, accepted.Warrant), by, nil
}

func (i *issuer) accept(ctx context.Context, identity types.Identity) (accounts.Acceptance, error) {
	return i.accepted.get(identity.Serial, func() (accounts.Acceptance, error) {
		return i.identities.Accept(ctx, identity)
	})
}

// noteCall is how [Server.caStatus] learns who has moved. A call goes on if it fails,
// and the next one tries again.
func (i *issuer) noteCall(ctx context.Context, chain []*x509.Certificate) {
	trust, _ := i.lastTrust()
	if trust.Old == nil {
		return
	}
	identity := pki.Describe(chain[0])
	_, _ = i.noted.get(identity.Serial, func() (struct{}, error) {
		return struct{}{}, i.authorities.NoteCall(ctx, trust, identity.Name, trust.Old.Anchors(chain))
	})
}
