package standin

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"time"
)

func (e *EntraID) addPassword(w http.ResponseWriter, r *http.Request) {
	body, ok := readJSON[struct {
		PasswordCredential struct {
			DisplayName string
			EndDateTime time.Time
			SecretText  string
		}
	}](r)
	asked := body.PasswordCredential
	if asked.EndDateTime.IsZero() {
		asked.EndDateTime = e.clock.Now().Add(entraDefaultLifetime)
	}
	switch {
	case !e.mayWriteApp(r):
		graphDenied(w)
	case !ok, asked.SecretText != "":
		graphBadRequest(w, "The passwordCredential is not valid.")
	case e.BansSecrets:
		graphError(w, http.StatusBadRequest, "CredentialTypeNotAllowedAsPerAppPolicy", "The policy forbids it.")
	case e.PersonalAccounts && e.countSecrets() >= 2:
		graphBadRequest(w, "The app has too many secrets for its audience.")
	case e.admits(w, asked.EndDateTime):
		secret := rand.Text()[:3] + "8Q~" + rand.Text()
		entry := e.hold(EntraCredential{Name: asked.DisplayName, Expires: asked.EndDateTime, Secret: secret})
		entry.made = e.clock.Now()
		e.issued = append(e.issued, secret)
		added := entry.json()
		added["secretText"] = secret
		reply(w, http.StatusOK, added)
	}
}

func (e *EntraID) addKey(w http.ResponseWriter, r *http.Request) {
	body, ok := readJSON[struct {
		KeyCredential struct {
			Type, Usage string
			Key         []byte
		}
		PasswordCredential json.RawMessage
		Proof              string
	}](r)
	asked := body.KeyCredential
	certificate, err := x509.ParseCertificate(asked.Key)
	isForLogins := asked.Type == "AsymmetricX509Cert" && asked.Usage == "Verify"
	switch {
	case !ok, err != nil, !isForLogins, string(body.PasswordCredential) != "null":
		graphBadRequest(w, "The keyCredential is not valid.")
	case e.mayWriteKeys(w, r, body.Proof) && e.admits(w, certificate.NotAfter):
		encoded := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: asked.Key})
		entry := e.hold(EntraCredential{Certificate: string(encoded)})
		entry.made = e.clock.Now()
		added := entry.json()
		if e.OmitsKeyID {
			clear(added)
		}
		added["@odata.context"] = "http://" + r.Host + "/v1.0/$metadata#microsoft.graph.keyCredential"
		reply(w, http.StatusOK, added)
	}
}

func (e *EntraID) removePassword(w http.ResponseWriter, r *http.Request) {
	switch body, ok := readJSON[struct{ KeyID string }](r); {
	case !e.mayWriteApp(r):
		graphDenied(w)
	case !ok:
		graphBadRequest(w, "The body is not valid.")
	default:
		isIt := func(entry *entraEntry) bool { return entry.ID == body.KeyID && entry.certificate == nil }
		e.remove(w, e.find(isIt), "No password credential found with keyId "+body.KeyID)
	}
}

func (e *EntraID) removeKey(w http.ResponseWriter, r *http.Request) {
	switch body, ok := readJSON[struct{ KeyID, Proof string }](r); {
	case !ok:
		graphBadRequest(w, "The body is not valid.")
	case e.mayWriteKeys(w, r, body.Proof):
		isIt := func(entry *entraEntry) bool { return entry.ID == body.KeyID && entry.certificate != nil }
		e.remove(w, e.find(isIt), "There is nothing to remove.")
	}
}

func (e *EntraID) remove(w http.ResponseWriter, entry *entraEntry, whyNot string) {
	switch {
	case entry == nil, entry.OnPrincipal:
		graphError(w, e.UnknownKeyStatus, "InvalidKeyId", whyNot)
	case e.takesTurn(w):
		e.drop(entry)
		w.WriteHeader(http.StatusNoContent)
	}
}

// mayWriteKeys, like admits and takesTurn, has sent the refusal if it returns false.
func (e *EntraID) mayWriteKeys(w http.ResponseWriter, r *http.Request, proof string) bool {
	switch {
	case e.KeysNeedPermission && !e.mayWriteApp(r):
		graphDenied(w)
	case !e.acceptsProof(proof):
		graphError(w, http.StatusUnauthorized, "Authentication_MissingOrMalformed", "Bad proof: "+proof)
	default:
		return true
	}
	return false
}

func (e *EntraID) admits(w http.ResponseWriter, expires time.Time) bool {
	switch lifetime := e.clock.Until(expires); {
	case lifetime <= 0:
		graphBadRequest(w, "The credential has ended already.")
	case e.MaxLifetime > 0 && lifetime > e.MaxLifetime:
		graphError(w, http.StatusBadRequest, "CredentialInvalidLifetimeAsPerAppPolicy", "The policy forbids it.")
	case len(e.entries()) >= e.MaxCredentials:
		graphError(w, http.StatusForbidden, "Directory_ResourceSizeExceeded", "The object has grown too large.")
	default:
		return e.takesTurn(w)
	}
	return false
}

func (e *EntraID) takesTurn(w http.ResponseWriter) bool {
	if e.clock.Since(e.lastWrite) < e.WriteGap {
		graphError(w, http.StatusConflict, "Directory_ConcurrencyViolation", "Another change is under way.")
		return false
	}
	e.lastWrite = e.clock.Now()
	return true
}

func (e *EntraID) countSecrets() (count int) {
	for _, entry := range e.entries() {
		if entry.certificate == nil && !entry.OnPrincipal {
			count++
		}
	}
	return count
}

func graphBadRequest(w http.ResponseWriter, message string) {
	graphError(w, http.StatusBadRequest, "Request_BadRequest", message)
}
