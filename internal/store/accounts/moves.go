package accounts

import (
	"context"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// lastOldPrecision keeps a busy caller from causing a write with each call.
const lastOldPrecision = 10 * time.Second

// Move is what the servers have seen of one identity's calls during a rotation of the CA.
type Move struct {
	// FirstNew is its first call with a certificate from the new CA, and LastOld its last with an old one.
	FirstNew time.Time `json:"first_new,omitzero"`
	LastOld  time.Time `json:"last_old,omitzero"`
	// EndsOnOld means that none with a new one has followed that.
	EndsOnOld bool `json:"ends_on_old,omitempty"`
}

// after returns the move with one more call.
func (m Move) after(withOld bool, now time.Time) Move {
	if withOld && (!m.EndsOnOld || now.Sub(m.LastOld) >= lastOldPrecision) {
		m.LastOld = now
	}
	if !withOld && m.FirstNew.IsZero() {
		m.FirstNew = now
	}
	m.EndsOnOld = withOld
	return m
}

// NoteCall records a call of an identity during the rotation in trust.
func (a *Authorities) NoteCall(ctx context.Context, trust *Trust, name string, withOld bool) error {
	record, err := a.backend.Get(ctx, layout.CAMoves+name)
	if err != nil {
		return trace.Wrap(err)
	}
	before, _ := backend.Decode[Move](record)
	after := before.after(withOld, a.backend.Clock.Now().UTC())
	if after == before {
		return nil
	}
	t := a.backend.Begin()
	t.IfAlive(trust.old)
	t.IfUnchanged(layout.CAMoves+name, record.Modified)
	t.Put(layout.CAMoves+name, backend.Encode(after))
	return trace.Wrap(t.Commit(ctx, backend.Trail{}))
}

// Moves returns them by the identity's name.
func (a *Authorities) Moves(ctx context.Context) (map[string]Move, error) {
	moves := map[string]Move{}
	err := a.backend.Scan(ctx, backend.Within(layout.CAMoves), func(record backend.Record) error {
		moves[record.Name(layout.CAMoves)], _ = backend.Decode[Move](record)
		return nil
	})
	return moves, trace.Wrap(err)
}
