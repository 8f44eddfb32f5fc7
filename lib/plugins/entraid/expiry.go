package entraid

import (
	"context"
	"slices"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/lib/plugins"
)

func expiry(ctx context.Context, env *plugins.Env) (time.Time, error) {
	a, err := newApp(ctx, env)
	if err != nil {
		return time.Time{}, trace.Wrap(err)
	}
	registration, err := a.readIfShown(ctx, registrations)
	if err != nil {
		return time.Time{}, trace.Wrap(err)
	}
	if a.credential.PrivateKey != nil {
		return a.certificateExpiry(registration)
	}
	if registration.ID == "" {
		return time.Time{}, nil // The secret may be one of those that we cannot see.
	}
	principal, err := a.readIfShown(ctx, servicePrincipals)
	if err != nil {
		return time.Time{}, trace.Wrap(err)
	}
	matches := matching(slices.Concat(registration.Secrets, principal.Secrets), a.credential)
	if len(matches) != 1 {
		return time.Time{}, nil
	}
	return matches[0].Expires, nil
}

// certificateExpiry is the certificate's own, unless it was registered for a shorter time.
func (a *app) certificateExpiry(registration appObject) (time.Time, error) {
	_, certificate, err := keyPair(a.credential)
	if err != nil {
		return time.Time{}, trace.Wrap(err)
	}
	var registeredUntil time.Time
	for _, key := range matching(registration.Certificates, a.credential) {
		if key.Expires.After(registeredUntil) {
			registeredUntil = key.Expires
		}
	}
	if registeredUntil.IsZero() || registeredUntil.After(certificate.NotAfter) {
		return certificate.NotAfter, nil
	}
	return registeredUntil, nil
}
