package standin

import "time"

// swap is one secret taking the place of another, at a vendor that allows only one.
type swap struct {
	from, to string
	at       time.Time
}

// Successors returns the secrets that have replaced another at a plugin's request,
// oldest first. That includes those whose reply was lost.
func (v *Vendor) Successors() (secrets []string) {
	v.Update(func() {
		for _, s := range v.swaps {
			secrets = append(secrets, s.to)
		}
	})
	return secrets
}

func (v *Vendor) replaceSecret(from, to string) {
	v.secrets[to] = v.secrets[from]
	delete(v.secrets, from)
	v.swaps = append(v.swaps, swap{from: from, to: to, at: v.clock.Now()})
}

// accessOf is the view of a replica, which under [Vendor.SetLag] has not heard of
// the latest swap: it takes the old secret, and refuses the new one.
func (v *Vendor) accessOf(secret string) access {
	for _, s := range v.swaps {
		switch {
		case v.hasSpread(s.at):
		case secret == s.to:
			return unknown
		case secret == s.from:
			return v.secrets[s.to]
		}
	}
	return v.secrets[secret]
}
