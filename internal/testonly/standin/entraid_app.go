package standin

import (
	"net/http"
	"slices"
	"strings"
)

func (e *EntraID) routeApp() {
	registration := func(method, action string, handle http.HandlerFunc) {
		e.mux.HandleFunc(method+" /v1.0/applications/{id}"+action, e.ownObject("applications", handle))
	}
	registration("GET", "", e.readApp)
	registration("GET", "/owners", e.listOwners)
	registration("POST", "/addPassword", e.addPassword)
	registration("POST", "/removePassword", e.removePassword)
	registration("POST", "/addKey", e.addKey)
	registration("POST", "/removeKey", e.removeKey)

	// A pattern cannot match part of a segment such as applications(appId='...').
	e.mux.HandleFunc("GET /v1.0/{object}", func(w http.ResponseWriter, r *http.Request) {
		collection, _, _ := strings.Cut(r.PathValue("object"), "(")
		e.ownObject(collection, e.readApp)(w, r)
	})
	e.mux.HandleFunc("POST /v1.0/{object}/addPassword", e.ownObject("applications", e.addPassword))
}

// ownObject lets a call through that has a token and names the app.
func (e *EntraID) ownObject(collection string, handle http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		isNamed := r.PathValue("id") == entraObjectID || r.PathValue("object") == collection+"(appId='"+e.ID+"')"
		isHere := collection == "servicePrincipals" || (collection == "applications" && !e.RegisteredElsewhere)
		switch {
		case e.bearer(r) == unknown:
			graphError(w, http.StatusUnauthorized, "InvalidAuthenticationToken", "The token is not valid.")
		case !isNamed, !isHere:
			graphError(w, http.StatusNotFound, "Request_ResourceNotFound", "No such resource: "+r.URL.Path)
		default:
			handle(w, r)
		}
	}
}

func (e *EntraID) readApp(w http.ResponseWriter, r *http.Request) {
	if e.HidesApp {
		graphDenied(w)
		return
	}
	isPrincipal := strings.HasPrefix(r.PathValue("object"), "servicePrincipals")
	selected := strings.Split(r.URL.Query().Get("$select"), ",")
	secrets, certificates := []object{}, []object{}
	for _, entry := range e.entries() {
		described := entry.json()
		switch {
		case entry.OnPrincipal != isPrincipal, !e.hasSpread(entry.made):
		case entry.certificate == nil:
			secrets = append(secrets, described)
		default:
			if slices.Contains(selected, "keyCredentials") {
				described["key"] = entry.certificate.Raw
			}
			certificates = append(certificates, described)
		}
	}
	app := object{
		"id":                  entraObjectID,
		"signInAudience":      "AzureADMyOrg",
		"passwordCredentials": secrets,
		"keyCredentials":      certificates,
	}
	if isPrincipal {
		app["id"] = entraPrincipalID
	}
	if e.PersonalAccounts {
		app["signInAudience"] = "AzureADandPersonalMicrosoftAccount"
	}
	for property := range app {
		if r.URL.Query().Has("$select") && !slices.Contains(selected, property) {
			delete(app, property)
		}
	}
	reply(w, http.StatusOK, app)
}

func (e *EntraID) listOwners(w http.ResponseWriter, _ *http.Request) {
	if e.HidesOwners {
		graphDenied(w)
		return
	}
	owners := []object{{"@odata.type": "#microsoft.graph.user", "id": "id-00001"}}
	if e.OwnsItself {
		owners = append(owners, object{"@odata.type": "#microsoft.graph.servicePrincipal", "id": entraPrincipalID})
	}
	reply(w, http.StatusOK, object{"value": owners})
}

func (e *EntraID) mayWriteApp(r *http.Request) bool {
	asOwner := e.OwnsItself && slices.Contains(e.Permissions, "Application.ReadWrite.OwnedBy")
	asAdmin := len(e.DirectoryRoles) > 0 || slices.Contains(e.Permissions, "Application.ReadWrite.All")
	return e.bearer(r) == granted && (asOwner || asAdmin)
}

func graphDenied(w http.ResponseWriter) {
	graphError(w, http.StatusForbidden, "Authorization_RequestDenied", "Insufficient privileges.")
}
