package standin

import (
	"crypto/x509"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/plugsafe/plugsafe/internal/util/keys"
)

const entraDefaultLifetime = 2 * 365 * 24 * time.Hour

// EntraCredential is a secret or a certificate of the app.
type EntraCredential struct {
	// ID, Name and Expires get defaults in [EntraID.Hold].
	ID, Name string
	Expires  time.Time
	// One of Secret and Certificate is set. The latter is in PEM.
	Secret, Certificate string
	// OnPrincipal puts it on the service principal in place of the registration.
	OnPrincipal bool
}

type entraEntry struct {
	EntraCredential
	certificate *x509.Certificate
	// made is zero unless it came through the API, and so is subject to lag.
	made time.Time
}

// handle stands for it among the vendor's secrets, so that Revoke and Tries take
// a certificate as they take a secret.
func (c EntraCredential) handle() string { return c.Secret + c.Certificate }

// Hold adds a credential as a person does in the portal, and returns its ID.
func (e *EntraID) Hold(credential EntraCredential) (id string) {
	e.Update(func() { id = e.hold(credential).ID })
	return id
}

// Held returns what the app has, oldest first, however far it has spread.
func (e *EntraID) Held() (held []EntraCredential) {
	e.Update(func() {
		for _, entry := range e.entries() {
			held = append(held, entry.EntraCredential)
		}
	})
	return held
}

// Issued returns every secret that addPassword has made, removed or not.
func (e *EntraID) Issued() (secrets []string) {
	e.Update(func() { secrets = slices.Clone(e.issued) })
	return secrets
}

func (e *EntraID) hold(credential EntraCredential) *entraEntry {
	entry := &entraEntry{EntraCredential: credential}
	name, expires := "Added in the portal", e.clock.Now().Add(entraDefaultLifetime)
	if credential.Certificate != "" {
		var err error
		if entry.certificate, err = keys.Certificate(credential.Certificate); err != nil {
			panic(err)
		}
		name, expires = entry.certificate.Subject.String(), entry.certificate.NotAfter
	}
	if entry.ID == "" {
		entry.ID = uuid.NewString()
	}
	if entry.Name == "" {
		entry.Name = name
	}
	if entry.Expires.IsZero() {
		entry.Expires = expires
	}
	if e.secrets[entry.handle()] == unknown {
		e.secrets[entry.handle()] = granted
	}
	e.held = append(e.held, entry)
	return entry
}

// entries first catches up with what Accept, Forbid and Revoke have done.
func (e *EntraID) entries() []*entraEntry {
	e.held = slices.DeleteFunc(e.held, func(entry *entraEntry) bool { return e.secrets[entry.handle()] == unknown })
	unlisted := maps.Clone(e.secrets)
	for _, entry := range e.held {
		delete(unlisted, entry.handle())
	}
	for _, secret := range slices.Sorted(maps.Keys(unlisted)) {
		e.hold(EntraCredential{Secret: secret})
	}
	return e.held
}

// find returns nil unless a match has spread.
func (e *EntraID) find(matches func(*entraEntry) bool) *entraEntry {
	for _, entry := range e.entries() {
		if e.hasSpread(entry.made) && matches(entry) {
			return entry
		}
	}
	return nil
}

func (e *EntraID) drop(dropped *entraEntry) {
	e.held = slices.DeleteFunc(e.held, func(entry *entraEntry) bool { return entry == dropped })
	isTwin := func(entry *entraEntry) bool { return entry.handle() == dropped.handle() }
	if !slices.ContainsFunc(e.held, isTwin) {
		delete(e.secrets, dropped.handle())
	}
}

func (c *entraEntry) isValid(now time.Time) bool {
	if c.certificate != nil && (now.Before(c.certificate.NotBefore) || now.After(c.certificate.NotAfter)) {
		return false
	}
	return now.Before(c.Expires)
}

// json has the seven decimals of Graph's times.
func (c *entraEntry) json() object {
	described := object{
		"keyId":       c.ID,
		"displayName": c.Name,
		"endDateTime": c.Expires.UTC().Format("2006-01-02T15:04:05.0000000Z"),
	}
	if c.certificate != nil {
		described["type"], described["usage"], described["key"] = "AsymmetricX509Cert", "Verify", nil
	} else {
		described["hint"], described["secretText"] = c.Secret[:min(3, len(c.Secret))], nil
	}
	return described
}
