// Package openaiapi makes the calls to OpenAI for the plugin type and for Assist.
// OpenAI's errors quote a part of the key, so none of their text is passed on.
package openaiapi

import (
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

const maxAnswerTokens = 2000

type model struct {
	ID string `json:"id"`
}

// Check tries the key, and whether it can use the model.
func Check(ctx context.Context, env *plugins.Env) error {
	api := newAPI(env)
	wanted := model{ID: env.Settings["model"]}
	listed, _, err := plugins.Get[struct{ Data []model }](ctx, api, base(env)+"/models")
	switch {
	case err != nil:
		return trace.Wrap(err)
	case listed.Data == nil:
		return api.Malformed()
	case slices.Contains(listed.Data, wanted):
		return nil
	}

	// Some servers that speak this API know a model by more names than they list.
	found, _, err := plugins.Get[model](ctx, api, base(env)+"/models/"+url.PathEscape(wanted.ID))
	if err == nil && found.ID != "" {
		return nil
	}
	failure, ok := errors.AsType[*types.VendorError](err)
	if ctx.Err() != nil || (ok && failure.Reason == types.VendorUnreachable) {
		return trace.Wrap(err)
	}
	return noSuchModel(api)
}

func noSuchModel(api *plugins.API) *types.VendorError {
	failure := api.Failure(types.VendorUnexpected,
		"has no model "+api.Env.Settings["model"]+", or does not offer it to this key")
	failure.Hint = "Correct the model setting."
	return failure
}

type message struct {
	Role    string `json:"role"`
	Content string `json:"content"`
}

// Ask returns the model's answer to question.
func Ask(ctx context.Context, env *plugins.Env, instructions, question string) (string, error) {
	type request struct {
		Model     string    `json:"model"`
		Messages  []message `json:"messages"`
		MaxTokens int       `json:"max_completion_tokens"`
	}
	type completion struct {
		Choices []struct {
			Message message `json:"message"`
		} `json:"choices"`
	}
	api := newAPI(env)
	reply, err := plugins.Post[completion](ctx, api, base(env)+"/chat/completions", request{
		Model: env.Settings["model"], MaxTokens: maxAnswerTokens,
		Messages: []message{{Role: "system", Content: instructions}, {Role: "user", Content: question}},
	})
	if err != nil {
		return "", trace.Wrap(err)
	}
	if len(reply.Choices) == 0 || reply.Choices[0].Message.Content == "" {
		return "", api.Failure(types.VendorUnexpected, "gave no answer")
	}
	return reply.Choices[0].Message.Content, nil
}

func base(env *plugins.Env) string {
	endpoint := env.Settings["api_endpoint"]
	if u, err := url.Parse(endpoint); err == nil && u.Path == "" {
		return endpoint + "/v1"
	}
	return endpoint
}

func newAPI(env *plugins.Env) *plugins.API {
	api := &plugins.API{
		Env: env, Vendor: "OpenAI", Auth: new(plugins.Auth),
		RejectedHint:  "Create a new API key and try again.",
		ForbiddenHint: "Let the key list models and request chat completions.",
	}
	api.Classify = func(reply *http.Response, body []byte, verdict *types.VendorError) *types.VendorError {
		var failure struct {
			Error struct{ Message, Type, Code string }
		}
		if verdict == nil || json.Unmarshal(body, &failure) != nil {
			return verdict
		}
		switch e := failure.Error; {
		case strings.Contains(e.Message, "Missing scopes:"):
			return api.Failure(types.VendorForbidden, "says that the key lacks a permission")
		case e.Type == "insufficient_quota", e.Code == "credit_balance_exhausted",
			strings.HasSuffix(e.Code, "_usage_limit_exceeded"), strings.HasSuffix(e.Code, "_spend_limit_exceeded"):
			spent := api.Failure(types.VendorForbidden,
				"says that the account has no credit left or has reached its spending limit")
			spent.Hint = "Add credit or raise the limit."
			return spent
		case e.Code == "model_not_found" && reply.StatusCode == http.StatusNotFound:
			return noSuchModel(api)
		}
		return verdict
	}
	return api
}
