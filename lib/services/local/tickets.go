package local

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// TicketKind is where a kind of bearer token is kept.
type TicketKind string

// The kinds of ticket.
const (
	Invitation TicketKind = invitationsDir
	Session    TicketKind = sessionsDir
	// FirstUser is an invitation that names nobody, and works while there is no user.
	FirstUser TicketKind = firstUserDir
)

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

func (t *txn) putTicket(ticket Ticket, user, epoch string) {
	t.put(string(ticket.Kind)+digest(ticket.Token), encode(ticketRecord{User: user, Epoch: epoch, Expires: ticket.Expires.UTC()}))
}

// PutTicket issues a further ticket for user, as read. For a [FirstUser] ticket
// user is nil, and the write is stale if there is any user.
func (s *Store) PutTicket(ctx context.Context, ticket Ticket, user *User, trail Trail) error {
	t := s.begin()
	if user == nil {
		t.ifNone(within(usersDir))
		t.putTicket(ticket, "", "")
	} else {
		t.putTicket(ticket, user.Name, user.epoch)
	}
	return trace.Wrap(t.commit(ctx, trail))
}

// Redeem returns whom a token stands for, which for a [FirstUser] ticket is nil.
// A token that is unknown, expired or voided is not found.
func (s *Store) Redeem(ctx context.Context, kind TicketKind, token types.Secret) (*User, error) {
	void := &trace.NotFoundError{Message: "this link or session has expired or was already used"}
	kv, err := s.get(ctx, string(kind)+digest(token))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	ticket, _ := decode[ticketRecord](kv)
	if !s.Clock.Now().Before(ticket.Expires) {
		return nil, void
	}
	if kind == FirstUser {
		return nil, nil
	}
	user, err := s.GetUser(ctx, ticket.User)
	if trace.IsNotFound(err) || (err == nil && user.epoch != ticket.Epoch) {
		return nil, void
	}
	return user, trace.Wrap(err)
}

// DeleteTicket voids one ticket.
func (s *Store) DeleteTicket(ctx context.Context, kind TicketKind, token types.Secret, trail Trail) error {
	t := s.begin()
	t.delete(string(kind) + digest(token))
	return trace.Wrap(t.commit(ctx, trail))
}
