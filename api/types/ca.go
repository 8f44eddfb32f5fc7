package types

import "time"

// CAStatus describes the certificate authority that issues identities and logins.
type CAStatus struct {
	Current Authority `json:"current"`
	// Old is the one that is being replaced, and is still trusted. It is nil at other times.
	Old *Authority `json:"old,omitempty"`
	// Holders are those who would be locked out if Old were dropped now.
	Holders []OldCAHolder `json:"on_old_ca,omitempty"`
}

// Authority is one certificate authority.
type Authority struct {
	// ID is the start of its certificate's SHA-256 fingerprint.
	ID      string    `json:"id"`
	Created time.Time `json:"created"`
}

// OldCAHolder is an identity, or a person's login, that is still on the old CA.
type OldCAHolder struct {
	Name   string      `json:"name"`
	Role   Role        `json:"role"`
	Reason OldCAReason `json:"reason"`
	// Expires is when its last certificate from the old CA does.
	Expires time.Time `json:"expires"`
	// LastCall is about when an identity last used one of those, if it has during the rotation.
	LastCall time.Time `json:"last_call,omitzero"`
}

// OldCAReason is why someone counts as on the old CA.
type OldCAReason string

const (
	// OldCANotRenewed is an identity that has no certificate from the new CA.
	OldCANotRenewed OldCAReason = "not_renewed"
	// OldCARenewalUnused is one that has, and has made no call with it.
	OldCARenewalUnused OldCAReason = "renewal_unused"
	// OldCAInUse is one that calls with an old certificate all the same.
	OldCAInUse OldCAReason = "old_in_use"
	// OldCALogin is a person who signed in from the command line before the rotation.
	OldCALogin OldCAReason = "login"
)

// FinishCARequest says how to end a rotation of the CA.
type FinishCARequest struct {
	// Force locks out whoever is still on the old CA.
	Force bool
}
