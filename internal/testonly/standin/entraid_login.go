package standin

import (
	"crypto/sha1"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

const (
	entraTokenLifetime = 3599 * time.Second
	entraJWTLifetime   = 10 * time.Minute
)

func (e *EntraID) grantToken(w http.ResponseWriter, r *http.Request) {
	isForGraph := r.PostFormValue("scope") == "https://graph.microsoft.com/.default"
	switch {
	case r.PathValue("tenant") != entraTenant:
		reply(w, http.StatusBadRequest, object{"error": "invalid_request", "error_codes": []int{90002}})
	case r.PostFormValue("client_id") != e.ID:
		reply(w, http.StatusBadRequest, object{"error": "unauthorized_client", "error_codes": []int{700016}})
	case !isForGraph:
		reply(w, http.StatusBadRequest, object{"error": "invalid_request"})
	case r.PostFormValue("grant_type") != "client_credentials":
		reply(w, http.StatusBadRequest, object{"error": "unsupported_grant_type"})
	case r.PostForm.Has("client_assertion"):
		e.grantByCertificate(w, r)
	default:
		e.grantBySecret(w, r)
	}
}

// grantBySecret refuses a secret that has not spread just as it does a wrong one.
func (e *EntraID) grantBySecret(w http.ResponseWriter, r *http.Request) {
	secret := r.PostFormValue("client_secret")
	entry := e.find(func(entry *entraEntry) bool { return entry.certificate == nil && entry.Secret == secret })
	switch {
	case e.try(r.PostFormValue("client_id"), secret) == unknown, entry == nil:
		entraRejection(w, 7000215, "Invalid client secret "+secret)
	case !entry.isValid(e.clock.Now()):
		entraRejection(w, 7000222, "The client secret has expired.")
	default:
		e.issueToken(w, entry)
	}
}

func (e *EntraID) grantByCertificate(w http.ResponseWriter, r *http.Request) {
	text := r.PostFormValue("client_assertion")
	assertion, entry := e.signerOf(text, jose.PS256, jose.RS256)
	isAccepted := entry != nil &&
		e.try(r.PostFormValue("client_id"), entry.handle()) != unknown &&
		e.acceptsAssertion(r, assertion, entry.certificate.PublicKey, entraJWTLifetime, e.spent)
	if !isAccepted {
		entraRejection(w, 700027, "Invalid client assertion "+text)
		return
	}
	e.issueToken(w, entry)
}

// signerOf finds the valid certificate whose thumbprint is in a JWT's header.
func (e *EntraID) signerOf(text string, algorithms ...jose.SignatureAlgorithm) (*jwt.JSONWebToken, *entraEntry) {
	token, err := jwt.ParseSigned(text, algorithms)
	if err != nil || strings.Contains(text, "=") {
		return nil, nil
	}
	header := token.Headers[0].ExtraHeaders
	return token, e.find(func(entry *entraEntry) bool {
		if entry.certificate == nil || !entry.isValid(e.clock.Now()) {
			return false
		}
		newer, older := sha256.Sum256(entry.certificate.Raw), sha1.Sum(entry.certificate.Raw)
		if token.Headers[0].Algorithm == string(jose.PS256) {
			return header["x5t#S256"] == base64.RawURLEncoding.EncodeToString(newer[:])
		}
		return header["x5t"] == base64.RawURLEncoding.EncodeToString(older[:])
	})
}

// acceptsProof judges the JWT that goes with addKey and removeKey.
func (e *EntraID) acceptsProof(text string) bool {
	proof, entry := e.signerOf(text, jose.RS256)
	var claims jwt.Claims
	if entry == nil || entry.OnPrincipal || proof.Claims(entry.certificate.PublicKey, &claims) != nil {
		return false
	}
	isForUs := claims.Audience.Contains("00000002-0000-0000-c000-000000000000")
	isBrief := claims.Expiry.Time().Sub(claims.NotBefore.Time()) <= entraJWTLifetime
	return isForUs && claims.Issuer == entraObjectID && isBrief && e.isCurrent(claims, entraJWTLifetime)
}

func (e *EntraID) issueToken(w http.ResponseWriter, entry *entraEntry) {
	var prefix string
	if !e.OpaqueTokens {
		claims, _ := json.Marshal(object{
			"oid":   entraPrincipalID,
			"roles": append([]string{"User.Read.All"}, e.Permissions...),
			"wids":  append([]string{"0997a1d0-0d1d-4acb-b408-d5ca73121e90"}, e.DirectoryRoles...),
		})
		encode := base64.RawURLEncoding.EncodeToString
		prefix = encode([]byte(`{"typ":"JWT","alg":"RS256"}`)) + "." + encode(claims) + "."
	}
	reply(w, http.StatusOK, object{
		"access_token": e.startSession(prefix, entry.handle(), entraTokenLifetime),
		"token_type":   "Bearer",
		"expires_in":   entraTokenLifetime.Seconds(),
	})
}

func entraRejection(w http.ResponseWriter, code int, description string) {
	reply(w, http.StatusUnauthorized, object{
		"error":             "invalid_client",
		"error_description": fmt.Sprintf("AADSTS%d: %s", code, description),
		"error_codes":       []int{code},
	})
}
