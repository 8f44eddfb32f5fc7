package plugintest

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// A flaw spoils a sound rotator.
type flaw func(*plugins.Rotator)

func afterMake(change func(*plugins.Made, error) error) flaw {
	return func(r *plugins.Rotator) {
		r.Make = func(ctx context.Context, env *plugins.Env, order plugins.Order) (plugins.Made, error) {
			made, err := makeToken(ctx, env, order)
			err = change(&made, err)
			return made, err
		}
	}
}

func afterRevoke(change func(context.Context, *plugins.Env, error) error) flaw {
	return func(r *plugins.Rotator) {
		r.Revoke = func(ctx context.Context, env *plugins.Env, id string) error {
			return change(ctx, env, revokeToken(ctx, env, id))
		}
	}
}

func alwaysFailsAs(reason types.VendorReason, status int) flaw {
	return afterMake(func(_ *plugins.Made, err error) error {
		if err != nil {
			return &types.VendorError{Reason: reason, Status: status}
		}
		return nil
	})
}

func checksByMaking(r *plugins.Rotator) {
	r.Check = func(ctx context.Context, env *plugins.Env) error {
		_, err := makeToken(ctx, env, plugins.Order{Name: "trial"})
		return err
	}
}

func repeatsAfter(status int) flaw {
	return func(r *plugins.Rotator) {
		r.Make = func(ctx context.Context, env *plugins.Env, order plugins.Order) (plugins.Made, error) {
			made, err := makeToken(ctx, env, order)
			if failure, ok := errors.AsType[*types.VendorError](err); ok && failure.Status == status {
				return makeToken(ctx, env, order)
			}
			return made, err
		}
	}
}

func quotesTheReply(r *plugins.Rotator) {
	r.Make = func(ctx context.Context, env *plugins.Env, order plugins.Order) (plugins.Made, error) {
		quoting := *env
		quoting.HTTP = &http.Client{Transport: loggedReplies{env}}
		return makeToken(ctx, &quoting, order)
	}
}

type loggedReplies struct{ env *plugins.Env }

func (l loggedReplies) RoundTrip(req *http.Request) (*http.Response, error) {
	reply, err := l.env.HTTP.Do(req)
	if err == nil && reply.StatusCode >= http.StatusBadRequest {
		body, _ := io.ReadAll(reply.Body)
		l.env.Log.Warn(string(body))
	}
	return reply, err
}

func forgetsTheName(r *plugins.Rotator) {
	r.Make = func(ctx context.Context, env *plugins.Env, _ plugins.Order) (plugins.Made, error) {
		return makeToken(ctx, env, plugins.Order{Name: "plugsafe"})
	}
}

func listsNothingOnFailure(r *plugins.Rotator) {
	r.List = func(ctx context.Context, env *plugins.Env) ([]plugins.Listed, error) {
		listed, _ := listTokens(ctx, env)
		return listed, nil
	}
}

func TestEachRotatorRuleCatchesItsFault(t *testing.T) {
	const mint, set, swap = types.RotationMint, types.RotationSet, types.RotationSwap
	garbles := afterMake(func(made *plugins.Made, err error) error {
		made.Credential.APIToken = types.NewSecret(strings.ToLower(telltale(made.Credential)))
		return err
	})
	namesBySecret := afterMake(func(made *plugins.Made, err error) error {
		made.ID = telltale(made.Credential)
		return err
	})
	hopes := afterMake(func(*plugins.Made, error) error { return nil })
	takesFailureForGone := afterRevoke(func(_ context.Context, _ *plugins.Env, err error) error {
		if err != nil {
			return trace.NotFound("gone")
		}
		return nil
	})
	takesGoneForFailure := afterRevoke(func(_ context.Context, _ *plugins.Env, err error) error {
		if err != nil {
			return errors.New("failed")
		}
		return nil
	})
	tidiesUp := afterRevoke(func(ctx context.Context, env *plugins.Env, err error) error {
		_ = revokeToken(ctx, env, "theirs")
		return err
	})
	revokesNothing := func(r *plugins.Rotator) {
		r.Revoke = func(context.Context, *plugins.Env, string) error { return nil }
	}

	for _, c := range []struct {
		model types.RotationModel
		flaw  flaw
		rule  func(*rotation) error
		want  string
	}{
		{mint, func(r *plugins.Rotator) { r.Revoke = nil }, rotatorIsComplete, "needs List and Revoke"},
		{mint, checksByMaking, lookingChangesNothing, "changed the vendor's credentials"},
		{swap, checksByMaking, lookingChangesNothing, "ended the credential in use"},
		{mint, garbles, newCredentialWorks, "fails with the new credential"},
		{mint, func(r *plugins.Rotator) { r.Model = swap }, modelIsTheVendors, "must end with Make"},
		{swap, func(r *plugins.Rotator) { r.Model = mint }, modelIsTheVendors, "must outlive Make"},
		{swap, repeatsAfter(401), makeIsSentOnce, "after a 401: the request was sent 2 times"},
		{swap, repeatsAfter(429), makeIsSentOnce, "after a 429: the request was sent 2 times"},
		{mint, repeatsAfter(500), makeIsSentOnce, "after a 500: the request was sent 2 times"},
		{set, repeatsAfter(0), makeIsSentOnce, "after a lost reply: the request was sent 2 times"},
		{set, hopes, unclearMakeStaysUnknown, `after "{}": want an error`},
		{swap, alwaysFailsAs(types.VendorUnexpected, 404), unclearMakeStaysUnknown, "a lost reply: the status 404"},
		{swap, alwaysFailsAs(types.VendorRefused, 0), unclearMakeStaysUnknown, `"refused" says that the vendor did`},
		{mint, namesBySecret, newSecretDoesNotLeak, "a new secret"},
		{swap, quotesTheReply, newSecretDoesNotLeak, "a new secret"},
		{set, quotesTheReply, newSecretDoesNotLeak, "a new secret"},
		{mint, forgetsTheName, listShowsTheOrdersName, "0 credentials under Order.Name"},
		{mint, namesBySecret, listShowsTheOrdersName, "different IDs"},
		{mint, listsNothingOnFailure, unclearListIsAnError, "want an error"},
		{mint, takesFailureForGone, unclearRevocationIsAnError, "other than NotFound"},
		{mint, revokesNothing, revokeEndsThatOneAlone, "still works"},
		{mint, tidiesUp, revokeEndsThatOneAlone, "after Revoke, List shows"},
		{mint, takesGoneForFailure, revokeEndsThatOneAlone, "a second Revoke"},
	} {
		t.Run(c.want, func(t *testing.T) {
			cfg := rotating(c.model, firstToken)
			c.flaw(&cfg.Type.Rotators[0])
			r, rotates := newRotation(cfg)
			require.True(t, rotates)
			require.ErrorContains(t, c.rule(r), c.want)
		})
	}
}
