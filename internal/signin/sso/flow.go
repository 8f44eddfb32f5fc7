package sso

import (
	"context"
	"crypto/subtle"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/gravitational/trace"
	"golang.org/x/oauth2"

	"github.com/plugsafe/plugsafe/api/types"
)

// maxSubjectBytes is the standard's limit.
const maxSubjectBytes = 255

// Attempt has the same values at the start and at the end of one sign-in.
type Attempt struct {
	RedirectURL string
	State       string
	Nonce       string
	// Verifier is PKCE's secret.
	Verifier types.Secret
}

// Person is whom the provider vouches for.
type Person struct {
	// Issuer and Subject are who they are.
	Issuer, Subject string
	// Name is what to call them. It may change, and others may have it too.
	Name string
	// Role is empty if they have none, and Refusal then says why.
	Role    types.UserRole
	Refusal error
	// HasNoRole is false if Refusal only means that the role is unknown.
	HasNoRole bool
}

func (p *Provider) oauth(d *discovery, attempt Attempt) *oauth2.Config {
	return &oauth2.Config{
		ClientID:     p.cfg.ClientID,
		ClientSecret: p.cfg.ClientSecret.Reveal(),
		Endpoint:     d.endpoint,
		RedirectURL:  attempt.RedirectURL,
		Scopes:       p.cfg.scopes(),
	}
}

// AuthURL returns the provider's page on which a person signs in.
func (p *Provider) AuthURL(ctx context.Context, attempt Attempt) (string, error) {
	d, err := p.discover(ctx)
	if err != nil {
		return "", trace.Wrap(err)
	}
	pkce := oauth2.S256ChallengeOption(attempt.Verifier.Reveal())
	return p.oauth(d, attempt).AuthCodeURL(attempt.State, pkce, oidc.Nonce(attempt.Nonce)), nil
}

// Identify trades a code for an ID token, verifies that, and says whom it is for.
func (p *Provider) Identify(ctx context.Context, attempt Attempt, code types.Secret) (Person, error) {
	d, err := p.discover(ctx)
	if err != nil {
		return Person{}, trace.Wrap(err)
	}
	ctx = oidc.ClientContext(ctx, d.client)
	tokens, err := p.oauth(d, attempt).Exchange(ctx, code.Reveal(), oauth2.VerifierOption(attempt.Verifier.Reveal()))
	if err != nil {
		return Person{}, explainExchange(err)
	}
	subject, claimed, err := p.verify(ctx, d, tokens, attempt.Nonce)
	if err != nil {
		return Person{}, trace.Wrap(err)
	}
	if p.cfg.needsUserinfo(claimed) && d.provider.UserInfoEndpoint() != "" {
		more, err := readUserinfo(ctx, d, tokens, subject)
		if err != nil {
			return Person{}, trace.Wrap(err)
		}
		claimed.complete(more)
	}
	return p.cfg.judge(subject, claimed), nil
}

// verify adds the checks that the library leaves to us.
func (p *Provider) verify(
	ctx context.Context, d *discovery, tokens *oauth2.Token, nonce string,
) (subject string, claimed claims, _ error) {
	raw, _ := tokens.Extra("id_token").(string)
	if raw == "" {
		return "", nil, trace.AccessDenied("the provider sent no ID token")
	}
	token, err := d.verifier.Verify(ctx, raw)
	if err == nil {
		err = token.Claims(&claimed)
	}
	if err != nil {
		return "", nil, explainToken(err)
	}
	party := claimed.text("azp")
	isForAnotherParty := party != p.cfg.ClientID && len(token.Audience) > 1
	switch {
	case subtle.ConstantTimeCompare([]byte(token.Nonce), []byte(nonce)) != 1:
		return "", nil, trace.AccessDenied("the ID token is from another sign-in: its nonce is wrong")
	case isForAnotherParty:
		return "", nil, errAudience
	case token.Subject == "" || len(token.Subject) > maxSubjectBytes:
		return "", nil, trace.AccessDenied("the ID token names no subject, or one that is too long")
	}
	return token.Subject, claimed, nil
}

func readUserinfo(ctx context.Context, d *discovery, tokens *oauth2.Token, subject string) (claims, error) {
	var claimed claims
	info, err := d.provider.UserInfo(ctx, oauth2.StaticTokenSource(tokens))
	if err == nil {
		err = info.Claims(&claimed)
	}
	if err != nil {
		return nil, explainCall(err, "the ID token lacks a claim, and the provider's userinfo endpoint failed")
	}
	if info.Subject != subject {
		return nil, trace.AccessDenied("the provider's userinfo is about another subject than its ID token")
	}
	return claimed, nil
}
