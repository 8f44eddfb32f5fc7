package standin

import (
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"slices"
	"strings"

	"github.com/plugsafe/plugsafe/internal/util/keys"
)

func (g *Google) routeKeys() {
	guarded := func(pattern, permission string, serve http.HandlerFunc) {
		method, path, _ := strings.Cut(pattern, " ")
		g.mux.HandleFunc(method+" "+googleAccountPath+path, func(w http.ResponseWriter, r *http.Request) {
			switch {
			case !g.admit(w, r, googleIAMToken):
			case permission != "" && !slices.Contains(g.Permissions, permission):
				googleError(w, http.StatusForbidden, "IAM_PERMISSION_DENIED")
			default:
				serve(w, r)
			}
		})
	}
	guarded("POST :testIamPermissions", "", g.testPermissions)
	guarded("POST /keys:upload", "create", g.uploadKey)
	guarded("GET /keys", "list", g.listKeys)
	guarded("GET /keys/{id}", "get", g.getKey)
	guarded("DELETE /keys/{id}", "delete", g.deleteKey)
}

func (g *Google) testPermissions(w http.ResponseWriter, r *http.Request) {
	asked, _ := readJSON[map[string][]string](r)
	held := map[string][]string{}
	for _, permission := range asked["permissions"] {
		if slices.Contains(g.Permissions, strings.TrimPrefix(permission, googleKeyPrefix)) {
			held["permissions"] = append(held["permissions"], permission)
		}
	}
	reply(w, http.StatusOK, held)
}

func (g *Google) uploadKey(w http.ResponseWriter, r *http.Request) {
	body, _ := readJSON[map[string][]byte](r)
	certificate, err := keys.Certificate(string(body["publicKeyData"]))
	if err != nil || certificate.PublicKeyAlgorithm != x509.RSA || certificate.Version != 3 {
		googleError(w, http.StatusBadRequest, "INVALID_ARGUMENT")
		return
	}
	switch {
	case g.Policy != "":
		googleError(w, http.StatusBadRequest, "constraints/"+g.Policy)
	case len(g.secrets) >= googleMaxKeys:
		googleError(w, http.StatusBadRequest, "FAILED_PRECONDITION")
	default:
		reply(w, http.StatusOK, g.register(certificate, g.clock.Now()).record())
	}
}

// listKeys adds one of the keys that Google keeps for itself, unless asked not to.
func (g *Google) listKeys(w http.ResponseWriter, r *http.Request) {
	var records []object
	for _, key := range g.visibleKeys() {
		records = append(records, key.record())
	}
	if r.URL.Query().Get("keyTypes") != "USER_MANAGED" {
		records = append(records, googleKey{id: GoogleKeyID("Google's own"), expires: googleNever}.record())
	}
	reply(w, http.StatusOK, object{"keys": records})
}

// namedInPath answers 403 for a key that is not there, as Google does if the project is "-".
func (g *Google) namedInPath(w http.ResponseWriter, r *http.Request) (googleKey, bool) {
	for _, key := range g.visibleKeys() {
		if key.id == r.PathValue("id") {
			return key, true
		}
	}
	googleError(w, http.StatusForbidden, "IAM_PERMISSION_DENIED")
	return googleKey{}, false
}

func (g *Google) getKey(w http.ResponseWriter, r *http.Request) {
	key, ok := g.namedInPath(w, r)
	if !ok {
		return
	}
	record := key.record()
	if r.URL.Query().Get("publicKeyType") == "TYPE_X509_PEM_FILE" {
		record["publicKeyData"] = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: key.certificate.Raw})
	}
	reply(w, http.StatusOK, record)
}

func (g *Google) deleteKey(w http.ResponseWriter, r *http.Request) {
	if key, ok := g.namedInPath(w, r); ok {
		delete(g.secrets, key.secret)
		reply(w, http.StatusOK, object{})
	}
}
