package webhook

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/google/uuid"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// pingEvent is what a check posts. Only a POST shows whether an endpoint that
// takes nothing else accepts the credential.
const pingEvent = "plugsafe.ping"

// sender posts events for one plugin.
type sender struct {
	api      *plugins.API
	settings map[string]string
}

func newSender(shared *plugins.Env) *sender {
	env := *shared
	if env.Settings["allow_html"] == "false" {
		env.Link.Precedent = nil // The operator has spoken, whatever the endpoint has always done.
	}
	s := &sender{settings: env.Settings}
	s.api = &plugins.API{
		Env:       &env,
		Vendor:    "The endpoint",
		Header:    http.Header{},
		AllowHTML: env.Settings["allow_html"] == "true",
		HTMLHint:  "If the page is the receiver's own answer, set allow_html: true.",
		ForbiddenHint: "Grant the credential the permission, " +
			"or check that token_scheme or token_header is what the receiver wants.",
		Classify: s.classify,
	}
	if !s.hasSecretAddress() {
		s.api.Auth = newAuth(env.Settings)
	}
	if env.Settings["format"] == formatSplunk {
		// A token with acknowledgement on wants a channel, and any other ignores it.
		channel := uuid.NewSHA1(uuid.NameSpaceURL, []byte("plugsafe:"+env.Name))
		s.api.Header.Set("X-Splunk-Request-Channel", channel.String())
	}
	return s
}

func newAuth(settings map[string]string) *plugins.Auth {
	scheme := settings["token_scheme"]
	if settings["format"] == formatSplunk && scheme == defaultScheme {
		scheme = "Splunk" // It knows no other.
	}
	return &plugins.Auth{
		TokenPrefix: scheme + " ",
		TokenHeader: settings["token_header"],
		Login: map[types.CredentialKind]plugins.LoginFunc{
			types.CredentialOAuthClientSecret: login(settings),
		},
	}
}

func login(settings map[string]string) plugins.LoginFunc {
	if settings["token_url"] == "" {
		return func(_ context.Context, api *plugins.API, _ types.Credential) (plugins.Session, error) {
			return plugins.Session{}, api.Failure(types.VendorUnexpected,
				"cannot be used with an OAuth client unless token_url is set")
		}
	}
	scopes := strings.Fields(strings.ReplaceAll(settings["scopes"], ",", " "))
	return plugins.ClientCredentials(settings["token_url"], settings["token_auth"] == "basic", scopes...)
}

// check posts a ping, and says what a refusal of it means.
func (s *sender) check(ctx context.Context) error {
	err := s.ping(ctx)
	failure, ok := errors.AsType[*types.VendorError](err)
	if !ok || failure.Reason != types.VendorRefused {
		return trace.Wrap(err)
	}
	refusal := s.api.Failure(types.VendorRefused, fmt.Sprintf("refused a %s event (%d)", pingEvent, failure.Status))
	refusal.Status = failure.Status
	refusal.Hint = "That does not show that the credential works, or that any event would arrive. " +
		"Check that the format setting fits the receiver."
	return refusal
}

func (s *sender) ping(ctx context.Context) error {
	env := s.api.Env
	return s.post(ctx, events.Stamp(types.Event{
		Type:       pingEvent,
		Name:       env.Name,
		Plugin:     env.Name,
		PluginType: "webhook",
		Success:    true,
	}, env.Clock.Now()))
}

// deliver believes a receiver that says that it has the event already, unless it
// says the same of a ping, which it cannot have.
func (s *sender) deliver(ctx context.Context, event types.Event) error {
	err := s.post(ctx, event)
	if !errors.Is(err, errDuplicate) {
		return trace.Wrap(err)
	}
	err = s.ping(ctx)
	failure, failed := errors.AsType[*types.VendorError](err)
	dislikesPings := failed && failure.Reason == types.VendorRefused && failure.Status != http.StatusConflict
	if dislikesPings {
		return nil
	}
	return trace.Wrap(err)
}

func (s *sender) post(ctx context.Context, event types.Event) error {
	url, err := s.address(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	s.api.Header.Set("Idempotency-Key", event.UID)
	post := formatOf(s.settings)
	return trace.Wrap(post(ctx, s.api, url, event))
}
