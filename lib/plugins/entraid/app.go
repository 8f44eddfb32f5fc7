package entraid

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// The two objects that hold an app's credentials. The registration is the one that
// the portal shows and that Plugsafe changes.
const (
	registrations     = "applications"
	servicePrincipals = "servicePrincipals"
)

// onPrincipal follows the name of a credential that the portal does not show.
const onPrincipal = " (on the service principal)"

// app calls Graph about the app that the plugin logs in as.
type app struct {
	api        *plugins.API
	credential types.Credential
}

// appObject is a registration or a service principal.
type appObject struct {
	// ID is the object's own, which is not the client ID.
	ID           string               `json:"id"`
	Audience     string               `json:"signInAudience"`
	Secrets      []passwordCredential `json:"passwordCredentials"`
	Certificates []keyCredential      `json:"keyCredentials"`
}

func newApp(ctx context.Context, env *plugins.Env) (*app, error) {
	credential, err := env.Credential(ctx)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	a := &app{api: newAPI(env), credential: credential}
	a.api.ForbiddenHint = ownership
	a.api.Classify = explain
	return a, nil
}

// openApp also reads the registration, which takes no permission.
func openApp(ctx context.Context, env *plugins.Env) (*app, appObject, error) {
	a, err := newApp(ctx, env)
	if err != nil {
		return nil, appObject{}, trace.Wrap(err)
	}
	registration, err := a.read(ctx, registrations)
	return a, registration, trace.Wrap(err)
}

// readBoth returns an empty service principal if that is not shown.
func readBoth(ctx context.Context, env *plugins.Env) (registration, principal appObject, _ error) {
	a, registration, err := openApp(ctx, env)
	if err != nil {
		return appObject{}, appObject{}, trace.Wrap(err)
	}
	principal, err = a.readIfShown(ctx, servicePrincipals)
	return registration, principal, trace.Wrap(err)
}

func (a *app) byClientID(collection string) string {
	_, clientID, _ := a.credential.Parts()
	literal := url.PathEscape(strings.ReplaceAll(clientID, "'", "''"))
	return graphURL(a.api.Env) + "/" + collection + "(appId='" + literal + "')"
}

func (a *app) byObjectID(registration appObject) string {
	return graphURL(a.api.Env) + "/" + registrations + "/" + url.PathEscape(registration.ID)
}

func (a *app) read(ctx context.Context, collection string) (appObject, error) {
	address := a.byClientID(collection) + "?$select=id,signInAudience,passwordCredentials,keyCredentials"
	object, _, err := plugins.Get[appObject](ctx, a.api, address)
	if err != nil {
		return appObject{}, trace.Wrap(err)
	}
	isWhole := object.ID != "" && object.Secrets != nil && object.Certificates != nil
	if !isWhole || slices.Contains(object.keyIDs(), "") {
		return appObject{}, a.api.Malformed()
	}
	return object, nil
}

// readIfShown returns an empty object for one that Entra ID does not show to the app.
func (a *app) readIfShown(ctx context.Context, collection string) (appObject, error) {
	object, err := a.read(ctx, collection)
	if isWithheld(err) {
		return appObject{}, nil
	}
	return object, trace.Wrap(err)
}

func (o appObject) keyIDs() (ids []string) {
	for _, secret := range o.Secrets {
		ids = append(ids, secret.KeyID)
	}
	for _, certificate := range o.Certificates {
		ids = append(ids, certificate.KeyID)
	}
	return ids
}

// removal is the body of removePassword and of removeKey.
type removal struct {
	KeyID string `json:"keyId"`
	Proof string `json:"proof,omitempty"`
}

// remove takes a credential for unknown only if the refusal and the registration
// agree on that. Either alone may come from a replica that is behind.
func (a *app) remove(ctx context.Context, registration appObject, action string, body removal) error {
	encoded, _ := json.Marshal(body) // Text cannot fail.
	address := a.byObjectID(registration) + "/" + action
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, address, bytes.NewReader(encoded))
	if err != nil {
		return trace.Wrap(err)
	}
	req.Header.Set("Content-Type", "application/json")
	reply, err := a.api.Do(req)
	isListed := slices.Contains(registration.keyIDs(), body.KeyID)
	if hasStatus(err, http.StatusBadRequest, http.StatusNotFound) && !isListed {
		return trace.NotFound("Entra ID does not know that credential")
	}
	if err != nil {
		return trace.Wrap(err)
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusNoContent {
		return a.api.Malformed()
	}
	return nil
}

func isWithheld(err error) bool { return hasStatus(err, http.StatusForbidden, http.StatusNotFound) }

func hasStatus(err error, statuses ...int) bool {
	failure, ok := errors.AsType[*types.VendorError](err)
	return ok && slices.Contains(statuses, failure.Status)
}
