package accounts

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// TicketKind is where a kind of bearer token is kept.
type TicketKind string

// The kinds of ticket.
const (
	Invitation TicketKind = layout.Invitations
	Session    TicketKind = layout.Sessions
	// FirstUser is an invitation that names nobody, and works while there is no user.
	FirstUser TicketKind = layout.FirstUser
)

var errVoid = &trace.NotFoundError{Message: "this link or session has expired or was already used"}

// Ticket is a bearer token that stands for a user. Only its digest is stored.
type Ticket struct {
	Kind    TicketKind
	Token   types.Secret
	Expires time.Time
}

type ticketRecord struct {
	User    string    `json:"user,omitempty"`
	Epoch   string    `json:"epoch,omitempty"`
	Expires time.Time `json:"expires"`
}

func digest(token types.Secret) string {
	sum := sha256.Sum256([]byte(token.Reveal()))
	return hex.EncodeToString(sum[:])
}

func ticketKey(kind TicketKind, token types.Secret) string { return string(kind) + digest(token) }

func putTicket(t *backend.Txn, ticket Ticket, user, epoch string) {
	record := ticketRecord{User: user, Epoch: epoch, Expires: ticket.Expires.UTC()}
	t.Put(ticketKey(ticket.Kind, ticket.Token), backend.Encode(record))
}

// PutTicket issues a further ticket for user, as read.
func (u *Users) PutTicket(ctx context.Context, ticket Ticket, user *User, trail backend.Trail) error {
	t := u.backend.Begin()
	putTicket(t, ticket, user.Name, user.epoch)
	return trace.Wrap(t.Commit(ctx, trail))
}

// PutFirstTicket issues a [FirstUser] ticket. It is stale if there is any user.
func (u *Users) PutFirstTicket(ctx context.Context, ticket Ticket) error {
	t := u.backend.Begin()
	t.IfNone(backend.Within(layout.Users))
	putTicket(t, ticket, "", "")
	return trace.Wrap(t.Commit(ctx, backend.Trail{}))
}

// Redeem returns whom a token stands for, which for a [FirstUser] ticket is nil.
// A token that is unknown, expired or voided is not found.
func (u *Users) Redeem(ctx context.Context, kind TicketKind, token types.Secret) (*User, error) {
	record, err := u.backend.Get(ctx, ticketKey(kind, token))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	ticket, _ := backend.Decode[ticketRecord](record)
	if !u.backend.Clock.Now().Before(ticket.Expires) {
		return nil, errVoid
	}
	if kind == FirstUser {
		return nil, nil
	}
	user, err := u.Get(ctx, ticket.User)
	switch {
	case trace.IsNotFound(err):
		return nil, errVoid
	case err != nil:
		return nil, trace.Wrap(err)
	case user.epoch != ticket.Epoch:
		return nil, errVoid
	}
	return user, nil
}

// DeleteTicket voids one ticket.
func (u *Users) DeleteTicket(ctx context.Context, kind TicketKind, token types.Secret, trail backend.Trail) error {
	t := u.backend.Begin()
	t.Delete(ticketKey(kind, token))
	return trace.Wrap(t.Commit(ctx, trail))
}
