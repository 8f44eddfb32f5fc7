package auth

import (
	"context"
	"crypto/tls"
	"fmt"
	"iter"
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
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	maxIdentityTTL = 10 * 365 * 24 * time.Hour
	serverCertTTL  = 72 * time.Hour
	// acceptanceLifetime is how long, in real time, a server goes by its last look
	// at whether an identity is revoked. A revocation waits that long before it returns.
	acceptanceLifetime = 250 * time.Millisecond
)

// issuer stands in for an [Authenticator] with client certificates from the store's CA.
type issuer struct {
	ca         *pki.CA
	identities *accounts.Identities
	clock      clockwork.Clock

	mu         sync.Mutex
	serverCert *tls.Certificate
	// accepted goes by serial number.
	accepted map[string]acceptance
}

// acceptance is a look that found an identity in order.
type acceptance struct {
	began time.Time
	accounts.Acceptance
}

// TLSConfig is for the gRPC server of a host that has no [Config.Authenticator].
// It demands a client certificate from the store's CA, and renews its own.
func (s *Server) TLSConfig() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, Time: s.cfg.Clock.Now, GetCertificate: s.issuer.certificate,
		ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: s.issuer.ca.Pool(),
	}
}

func (i *issuer) certificate(*tls.ClientHelloInfo) (_ *tls.Certificate, err error) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if now := i.clock.Now(); needsRenewal(i.serverCert, now) {
		i.serverCert, err = i.ca.ServerCertificate(now, serverCertTTL)
	}
	return i.serverCert, trace.Wrap(err)
}

func needsRenewal(certificate *tls.Certificate, now time.Time) bool {
	if certificate == nil {
		return true
	}
	clockWentBack := now.Before(certificate.Leaf.NotBefore)
	return clockWentBack || pki.ExpiresSoon(pki.Describe(certificate.Leaf), now)
}

// authenticateCertificate checks expiry and revocation for each call, as a connection
// outlives its handshake. No write commits with the returned context after a revocation.
func (s *Server) authenticateCertificate(ctx context.Context) (context.Context, actor, error) {
	var state tls.ConnectionState
	if from, ok := peer.FromContext(ctx); ok {
		info, _ := from.AuthInfo.(credentials.TLSInfo)
		state = info.State
	}
	if len(state.VerifiedChains) == 0 || !s.issuer.ca.Anchors(state.VerifiedChains[0]) {
		return ctx, actor{}, trace.AccessDenied("a client certificate from this server's CA is required")
	}
	certificate := state.VerifiedChains[0][0]
	if pki.IsLogin(certificate) {
		return s.authenticateLogin(ctx, certificate)
	}

	identity := pki.Describe(certificate)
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
	now := time.Now()
	i.mu.Lock()
	last := i.accepted[identity.Serial]
	i.mu.Unlock()
	if now.Sub(last.began) < acceptanceLifetime {
		return last.Acceptance, nil
	}

	accepted, err := i.identities.Accept(ctx, identity)
	if err != nil {
		return accounts.Acceptance{}, trace.Wrap(err)
	}
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.accepted == nil || len(i.accepted) > 1000 {
		i.accepted = map[string]acceptance{}
	}
	i.accepted[identity.Serial] = acceptance{began: now, Acceptance: accepted}
	return accepted, nil
}

func (s *Server) allIdentities(ctx context.Context) iter.Seq2[types.Identity, error] {
	list := func(page types.Page) ([]types.Identity, string, error) { return s.identities.List(ctx, page) }
	return services.All(list)
}

func checkIdentityRequest(req types.IdentityRequest) error {
	if err := types.CheckName("name", req.Name); err != nil {
		return trace.Wrap(err)
	}
	switch req.Role {
	case types.RoleEditor, types.RoleAuditor:
	case types.RoleAdmin, types.RoleProxy:
		if req.Scope != nil {
			return types.BadField("labels", "can confine only an editor or an auditor")
		}
	default:
		return types.BadField("role", "must be admin, proxy, editor or auditor")
	}
	if req.TTL < time.Second || req.TTL > maxIdentityTTL {
		return types.BadField("ttl", "must be between a second and ten years")
	}
	return trace.Wrap(req.Scope.Check())
}

func (s *Server) issueIdentity(ctx context.Context, by actor, req types.IdentityRequest) ([]byte, error) {
	if err := checkIdentityRequest(req); err != nil {
		return nil, trace.Wrap(err)
	}
	if err := s.requireOwnName(ctx, req); err != nil {
		return nil, trace.Wrap(err)
	}
	identity, certificates, err := s.issuer.ca.SignIdentity(req, s.cfg.Clock.Now())
	if err != nil {
		return nil, trace.Wrap(err)
	}
	identity.Scope = req.Scope
	message := fmt.Sprintf("role %s, until %s", identity.Role, identity.Expires.Format(time.RFC3339))
	if req.Scope != nil {
		message += ", confined to " + req.Scope.String()
	}
	trail := s.trail(by.audited(), events.IdentityIssue, identity.Name, message)
	if err := s.identities.Create(ctx, identity, trail); err != nil {
		return nil, trace.Wrap(err)
	}
	return certificates, nil
}

func (s *Server) revokeIdentity(ctx context.Context, by actor, name string) error {
	if name == by.Name {
		ctx = backend.WithoutWarrants(ctx) // It may take several transactions.
	}
	trail := func() backend.Trail { return s.trail(by.audited(), events.IdentityRevoke, name, "") }
	if err := s.identities.Revoke(ctx, name, trail); err != nil {
		return trace.Wrap(err)
	}
	time.Sleep(acceptanceLifetime)
	return nil
}
