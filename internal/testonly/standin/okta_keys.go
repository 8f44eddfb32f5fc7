package standin

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"net/http"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"
)

// OktaKey is a public key of the service app.
type OktaKey struct {
	// ID is Okta's own. Revoke, Forbid and Tries take it in place of a secret.
	ID, KeyID string
	Inactive  bool
}

type oktaEntry struct {
	OktaKey
	jwk jose.JSONWebKey
	// made is zero unless it came through the API, and so is subject to lag.
	made time.Time
}

// Hold adds a public JWK as a person does in the Admin Console, and returns Okta's ID for it.
func (o *Okta) Hold(jwk string) (id string) {
	var key jose.JSONWebKey
	if err := key.UnmarshalJSON([]byte(jwk)); err != nil {
		panic(err)
	}
	o.Update(func() { id = o.hold(key).ID })
	return id
}

// Held returns the app's keys, oldest first, however far they have spread.
func (o *Okta) Held() (held []OktaKey) {
	o.Update(func() {
		for _, key := range o.entries() {
			held = append(held, key.OktaKey)
		}
	})
	return held
}

func (o *Okta) hold(jwk jose.JSONWebKey) *oktaEntry {
	key := &oktaEntry{OktaKey: OktaKey{ID: "pks" + rand.Text()[:17], KeyID: jwk.KeyID}, jwk: jwk}
	o.keys = append(o.keys, key)
	o.secrets[key.ID] = granted
	return key
}

// entries first drops the keys that were revoked or deleted.
func (o *Okta) entries() []*oktaEntry {
	o.keys = slices.DeleteFunc(o.keys, func(key *oktaEntry) bool { return o.secrets[key.ID] == unknown })
	return o.keys
}

func (k *oktaEntry) json() object {
	described := object{"id": k.ID, "kid": nil, "status": "ACTIVE", "created": k.made}
	jwk, _ := k.jwk.MarshalJSON()
	_ = json.Unmarshal(jwk, &described)
	if k.Inactive {
		described["status"] = "INACTIVE"
	}
	return described
}

func (o *Okta) routeKeys() {
	route := func(method, path, scope string, handle http.HandlerFunc) {
		pattern := method + " /api/v1/apps/{app}/credentials/jwks" + path
		o.route(pattern, scope, func(w http.ResponseWriter, r *http.Request) {
			switch {
			case r.PathValue("app") != o.ID:
				oktaError(w, http.StatusNotFound, "E0000007", "Not found")
			case method != http.MethodGet && !o.SuperAdmin:
				oktaDenied(w)
			default:
				handle(w, r)
			}
		})
	}
	route(http.MethodGet, "", "okta.apps.read", o.listKeys)
	route(http.MethodPost, "", "okta.apps.manage", o.addKey)
	route(http.MethodPost, "/{id}/lifecycle/deactivate", "okta.apps.manage", o.withKey(o.deactivateKey))
	route(http.MethodDelete, "/{id}", "okta.apps.manage", o.withKey(o.deleteKey))
}

func (o *Okta) listKeys(w http.ResponseWriter, _ *http.Request) {
	listed := []object{}
	for _, key := range o.entries() {
		if o.hasSpread(key.made) {
			listed = append(listed, key.json())
		}
	}
	if o.WrapsKeys {
		reply(w, http.StatusOK, object{"jwks": object{"keys": listed}})
	} else {
		reply(w, http.StatusOK, listed)
	}
}

func (o *Okta) addKey(w http.ResponseWriter, r *http.Request) {
	var extra struct{ Status string }
	_ = json.Unmarshal([]byte(PeekBody(r)), &extra)
	jwk, ok := readJSON[jose.JSONWebKey](r)
	public, isRSA := jwk.Key.(*rsa.PublicKey)
	has := func(kid string) bool {
		return slices.ContainsFunc(o.entries(), func(key *oktaEntry) bool { return key.KeyID == kid })
	}
	switch {
	case !ok, !jwk.IsPublic(), jwk.Use != "sig", jwk.KeyID == "", isRSA && public.N.BitLen() < 2048:
		oktaInvalid(w, "This is not a public key for signatures.")
	case has(jwk.KeyID):
		oktaInvalid(w, "Every key needs a unique `kid`, and "+jwk.KeyID+" is taken.")
	case has(""):
		oktaInvalid(w, "Every key needs a unique kid. Delete the key that has no kid.")
	case len(o.entries()) >= o.MaxKeys:
		oktaInvalid(w, "The app has the maximum number of keys.")
	default:
		key := o.hold(jwk)
		key.made = o.clock.Now()
		key.Inactive = extra.Status != "ACTIVE"
		reply(w, http.StatusCreated, key.json())
	}
}

func (o *Okta) withKey(handle func(http.ResponseWriter, *oktaEntry)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		for _, key := range o.entries() {
			if key.ID == r.PathValue("id") && o.hasSpread(key.made) {
				handle(w, key)
				return
			}
		}
		oktaError(w, http.StatusNotFound, "E0000007", "Not found")
	}
}

func (o *Okta) deactivateKey(w http.ResponseWriter, key *oktaEntry) {
	isAnotherActive := func(other *oktaEntry) bool { return other != key && !other.Inactive }
	switch {
	case key.Inactive && o.RefusesSecondDeactivation:
		oktaInvalid(w, "The key is inactive.")
	case !slices.ContainsFunc(o.keys, isAnotherActive):
		oktaInvalid(w, "The only active key cannot be deactivated.")
	default:
		key.Inactive = true
		reply(w, http.StatusOK, key.json())
	}
}

func (o *Okta) deleteKey(w http.ResponseWriter, key *oktaEntry) {
	if !key.Inactive {
		oktaInvalid(w, "An active key cannot be deleted.")
		return
	}
	delete(o.secrets, key.ID)
	w.WriteHeader(http.StatusNoContent)
}

func oktaInvalid(w http.ResponseWriter, cause string) {
	reply(w, http.StatusBadRequest, object{
		"errorCode":    "E0000001",
		"errorSummary": "Api validation failed: JsonWebKey",
		"errorCauses":  []object{{"errorSummary": cause}},
	})
}
