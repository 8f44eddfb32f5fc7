package standin

import (
	"crypto"
	"net/http"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"
)

// assertionSkew is how far a client's clock may be off.
const assertionSkew = 5 * time.Minute

// spentIDs holds the jti of each JWT that was accepted.
type spentIDs map[string]bool

func (s spentIDs) spend(id string) (wasFresh bool) {
	wasFresh = id != "" && !s[id]
	s[id] = true
	return wasFresh
}

// calledURL is the address that a JWT must name: that of the request, without its query.
func calledURL(r *http.Request) string { return "http://" + r.Host + r.URL.EscapedPath() }

// isCurrent checks a JWT's times. It may end no later than longest from now.
func (v *Vendor) isCurrent(claims jwt.Claims, longest time.Duration) bool {
	now := v.clock.Now()
	if claims.Expiry == nil || claims.Expiry.Time().After(now.Add(longest+assertionSkew)) {
		return false
	}
	return claims.ValidateWithLeeway(jwt.Expected{Time: now}, assertionSkew) == nil
}

// acceptsAssertion judges the JWT with which a client logs in at the token endpoint r.
func (v *Vendor) acceptsAssertion(
	r *http.Request, assertion *jwt.JSONWebToken, key crypto.PublicKey, longest time.Duration, spent spentIDs,
) bool {
	var claims jwt.Claims
	if assertion.Claims(key, &claims) != nil {
		return false
	}
	isJWTBearer := r.PostFormValue("client_assertion_type") == "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
	isFromClient := claims.Issuer == v.ID && claims.Subject == v.ID
	isForUs := slices.Equal(claims.Audience, jwt.Audience{calledURL(r)})
	return isJWTBearer && isFromClient && isForUs && v.isCurrent(claims, longest) && spent.spend(claims.ID)
}
