package accounts

import (
	"context"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// OAuthFlows stores the authorization code flows that have begun.
type OAuthFlows struct{ backend *backend.Backend }

// NewOAuthFlows returns the flows of a store.
func NewOAuthFlows(b *backend.Backend) *OAuthFlows { return &OAuthFlows{backend: b} }

// OAuthFlow is one of them.
type OAuthFlow struct {
	Plugin      types.Plugin `json:"plugin"`
	RedirectURL string       `json:"redirect_url"`
	Expires     time.Time    `json:"expires"`
}

// flowKey takes both secrets, so another session cannot even find the flow.
func flowKey(state, session types.Secret) string {
	return layout.OAuthStates + digest(state) + digest(session)
}

// Put stores a flow under its state and the session that began it.
func (f *OAuthFlows) Put(ctx context.Context, state, session types.Secret, flow OAuthFlow) error {
	t := f.backend.Begin()
	t.Put(flowKey(state, session), backend.Encode(flow))
	return trace.Wrap(t.Commit(ctx, backend.Trail{}))
}

// Take returns a flow once. One that has expired is not found.
func (f *OAuthFlows) Take(ctx context.Context, state, session types.Secret) (OAuthFlow, error) {
	return backend.RetryValue(ctx, func() (OAuthFlow, error) {
		record, err := f.backend.Get(ctx, flowKey(state, session))
		if err != nil {
			return OAuthFlow{}, trace.Wrap(err)
		}
		flow, _ := backend.Decode[OAuthFlow](record)
		if !f.backend.Clock.Now().Before(flow.Expires) {
			return OAuthFlow{}, trace.NotFound(
				"this authorization was already used, has expired or was begun in another session; start again")
		}
		t := f.backend.Begin()
		t.IfUnchanged(record.Key, record.Modified)
		t.Delete(record.Key)
		return flow, t.Commit(ctx, backend.Trail{})
	})
}
