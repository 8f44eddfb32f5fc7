package gitlab

import (
	"context"
	"errors"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	day = 24 * time.Hour
	// maxLifetime is GitLab's usual 365 days, less one for rounding up to a date
	// and one for an instance whose day begins later than UTC's.
	maxLifetime = 363 * day

	selfPath  = "/personal_access_tokens/self"
	scopeHint = "A token's scopes cannot be changed. Create one with read_api and self_rotate, " +
		"or with api before GitLab 17.9, and rotate to it by hand."
)

func tokenRotator() plugins.Rotator {
	return plugins.Rotator{
		RotationMethod: types.RotationMethod{
			Kind:       types.CredentialAPIToken,
			Model:      types.RotationSwap,
			Permission: "The token needs the scope self_rotate, or api before GitLab 17.9.",
			Risk: "A thief can rotate the token too, which keeps their access alive and locks the plugin out; " +
				"with the scope api they can also change whatever the token's user can.",
		},
		MaxLifetime: maxLifetime,
		Check:       checkScopes,
		Make:        rotate,
	}
}

type token struct {
	ID        int64    `json:"id"`
	Scopes    []string `json:"scopes"`
	ExpiresAt string   `json:"expires_at"`
	// Secret is only in the reply to a rotation.
	Secret string `json:"token"`
}

// expires is midnight in UTC at the start of that date, or zero if there is none.
func (t token) expires() time.Time {
	date, _ := time.Parse(time.DateOnly, t.ExpiresAt)
	return date
}

func ownToken(ctx context.Context, api *plugins.API) (token, error) {
	own, _, err := plugins.Get[token](ctx, api, baseURL(api.Env)+selfPath)
	if err == nil && own.ID == 0 {
		return token{}, api.Malformed()
	}
	return own, trace.Wrap(err)
}

func expiry(ctx context.Context, env *plugins.Env) (time.Time, error) {
	own, err := ownToken(ctx, newAPI(env))
	return own.expires(), trace.Wrap(err)
}

func checkScopes(ctx context.Context, env *plugins.Env) error {
	api := newAPI(env)
	api.ForbiddenHint = scopeHint
	own, err := ownToken(ctx, api)
	if err != nil {
		return trace.Wrap(err)
	}
	if !slices.Contains(own.Scopes, "self_rotate") && !slices.Contains(own.Scopes, "api") {
		return api.Failure(types.VendorForbidden, "says that the token lacks the scope self_rotate")
	}
	return nil
}

func rotate(ctx context.Context, env *plugins.Env, order plugins.Order) (plugins.Made, error) {
	// Without a date, the new token may last only a week.
	body := map[string]string{"expires_at": order.Expires.UTC().Add(day).Format(time.DateOnly)}
	api := newAPI(env)
	api.Classify = explainRefusal

	made, err := plugins.Post[token](ctx, api, baseURL(env)+selfPath+"/rotate", body)
	if isWrongKindOfToken(err) {
		// That rotated nothing, so this is no second swap.
		if path, isBot := botTokenPath(ctx, env); isBot {
			made, err = plugins.Post[token](ctx, api, baseURL(env)+path+"/rotate", body)
		}
	}
	if err != nil {
		return plugins.Made{}, trace.Wrap(err)
	}
	if made.Secret == "" {
		return plugins.Made{}, api.Malformed()
	}
	return plugins.Made{
		ID:         strconv.FormatInt(made.ID, 10),
		Credential: types.Credential{APIToken: types.NewSecret(made.Secret)},
		Expires:    made.expires(),
	}, nil
}

func explainRefusal(reply *http.Response, _ []byte, verdict *types.VendorError) *types.VendorError {
	switch reply.StatusCode {
	case http.StatusBadRequest:
		verdict.Hint = "The instance may allow tokens a shorter life than was asked for. Shorten rotation.every."
	case http.StatusForbidden:
		verdict.Hint = scopeHint
	case http.StatusNotFound, http.StatusMethodNotAllowed:
		verdict.Hint = "A token can rotate itself from GitLab 16.10 on, and that of a group or project may need 17.9."
	}
	return verdict
}

func isWrongKindOfToken(err error) bool {
	failure, ok := errors.AsType[*types.VendorError](err)
	return ok && failure.Status == http.StatusMethodNotAllowed
}

// botName is that of the user behind a group's or a project's token, and holds its owner's ID.
var botName = regexp.MustCompile(`^(group|project)_(\d+)_bot`)

// botTokenPath is for versions that turn such tokens away from the personal path.
func botTokenPath(ctx context.Context, env *plugins.Env) (path string, isBot bool) {
	type user struct {
		Username string `json:"username"`
	}
	own, _, err := plugins.Get[user](ctx, newAPI(env), baseURL(env)+"/user")
	owner := botName.FindStringSubmatch(own.Username)
	if err != nil || owner == nil {
		return "", false
	}
	return "/" + owner[1] + "s/" + owner[2] + "/access_tokens/self", true
}
