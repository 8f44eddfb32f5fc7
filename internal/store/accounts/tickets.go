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

// TicketKind is where a kind of token is kept.
type TicketKind string

// The kinds of ticket.
const (
	Invitation TicketKind = layout.Invitations
	// FirstUser is an invitation that names nobody, and works while there is no user.
	FirstUser TicketKind = layout.FirstUser
	// Session is a browser's.
	Session TicketKind = layout.Sessions
	// Login is the session of a command line. Its token is the serial number of a
	// certificate, which is no secret: only that certificate's key proves it.
	Login TicketKind = layout.Logins
	// LoginCode is a person's consent to one Login.
	LoginCode TicketKind = layout.LoginCodes
)

// ErrVoid is the one answer to a token that is unknown, expired or voided.
var ErrVoid = &trace.NotFoundError{Message: "this link or session has expired or was already used"}

// Ticket is a token that stands for a user. Only its digest is stored.
type Ticket struct {
	Kind    TicketKind
	Token   types.Secret
	Expires time.Time
	SignIn
}

// SignIn is how a session came about.
type SignIn struct {
	Method  types.SignInMethod `json:"method,omitempty"`
	Created time.Time          `json:"created,omitzero"`
	Client  string             `json:"client,omitempty"`
	Address string             `json:"address,omitempty"`
	// LoginExpires is when the [Login] ends that a [LoginCode] is for.
	LoginExpires time.Time `json:"login_expires,omitzero"`
	// CA is the ID of the issuer of a [Login].
	CA string `json:"ca,omitempty"`
}

type ticketRecord struct {
	User    string    `json:"user,omitempty"`
	Epoch   string    `json:"epoch,omitempty"`
	Expires time.Time `json:"expires"`
	SignIn
}

func digest(token types.Secret) string {
	sum := sha256.Sum256([]byte(token.Reveal()))
	return hex.EncodeToString(sum[:])
}

func (t Ticket) key() string { return string(t.Kind) + digest(t.Token) }

func (t Ticket) record() ticketRecord {
	return ticketRecord{Expires: t.Expires.UTC(), SignIn: t.SignIn}
}

func (r ticketRecord) encodeFor(user, epoch string) string {
	r.User = user
	r.Epoch = epoch
	return backend.Encode(r)
}

// Holder is the person whom a ticket stands for, as of one read.
type Holder struct {
	// User is nil for a [FirstUser] ticket.
	User *User
	// Session describes the ticket.
	Session types.Session
	ticket  ticketRecord
	raw     backend.Record
}

// LoginExpires is [SignIn.LoginExpires].
func (h *Holder) LoginExpires() time.Time { return h.ticket.LoginExpires }

// IsOldLogin reports whether this is a [Login] that the CA with the given ID has not issued.
func (h *Holder) IsOldLogin(currentCA string) bool {
	return h.Session.CommandLine && h.ticket.CA != currentCA
}

// Warrant lets the holder act until the ticket is ended.
func (h *Holder) Warrant() backend.Warrant {
	const refusal = "the session ended while the request was under way"
	return backend.Warrant{Key: h.raw.Key, Value: string(h.raw.Value), Refusal: refusal}
}

// PutTicket issues a further ticket for user, as read.
func (u *Users) PutTicket(ctx context.Context, ticket Ticket, user *User, trail backend.Trail) error {
	t := u.backend.Begin()
	t.Put(ticket.key(), ticket.record().encodeFor(user.Name, user.record.Epoch))
	return trace.Wrap(t.Commit(ctx, trail))
}

// PutFirstTicket issues a [FirstUser] ticket. It is stale if there is any user.
func (u *Users) PutFirstTicket(ctx context.Context, ticket Ticket) error {
	t := u.backend.Begin()
	t.IfNone(backend.Within(layout.Users))
	t.Put(ticket.key(), backend.Encode(ticket.record()))
	return trace.Wrap(t.Commit(ctx, backend.Trail{}))
}

// Trade uses up a [LoginCode] for a [Login] from the current CA. It is stale if the code is
// used meanwhile, or the CA replaced.
func (u *Users) Trade(ctx context.Context, used *Holder, ticket Ticket, by *Trust, trail backend.Trail) error {
	ticket.CA = by.Current.ID()
	t := u.backend.Begin()
	by.guard(t)
	t.IfUnchanged(used.raw.Key, used.raw.Modified)
	t.Delete(used.raw.Key)
	t.Put(ticket.key(), ticket.record().encodeFor(used.ticket.User, used.ticket.Epoch))
	return trace.Wrap(t.Commit(ctx, trail))
}

// Redeem returns whom a token stands for, or [ErrVoid].
func (u *Users) Redeem(ctx context.Context, kind TicketKind, token types.Secret) (*Holder, error) {
	raw, err := u.backend.Get(ctx, Ticket{Kind: kind, Token: token}.key())
	if err != nil {
		return nil, trace.Wrap(err)
	}
	holder := decodeTicket(kind, raw)
	if !u.backend.Clock.Now().Before(holder.ticket.Expires) {
		return nil, ErrVoid
	}
	if kind == FirstUser {
		return holder, nil
	}
	holder.User, err = u.Get(ctx, holder.ticket.User)
	switch {
	case trace.IsNotFound(err):
		return nil, ErrVoid
	case err != nil:
		return nil, trace.Wrap(err)
	case holder.User.record.Epoch != holder.ticket.Epoch:
		return nil, ErrVoid
	}
	return holder, nil
}

// decodeTicket takes a missing or damaged record for one that expired long ago.
func decodeTicket(kind TicketKind, raw backend.Record) *Holder {
	ticket, _ := backend.Decode[ticketRecord](raw)
	return &Holder{ticket: ticket, raw: raw, Session: types.Session{
		ID:          raw.Name(string(kind)),
		Method:      ticket.Method,
		CommandLine: kind == Login,
		Client:      ticket.Client,
		Address:     ticket.Address,
		Created:     ticket.Created,
		Expires:     ticket.Expires,
	}}
}

// DeleteTicket voids one ticket.
func (u *Users) DeleteTicket(ctx context.Context, holder *Holder, trail backend.Trail) error {
	t := u.backend.Begin()
	t.Delete(holder.raw.Key)
	return trace.Wrap(t.Commit(ctx, trail))
}
