package accounts

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// BySubject returns the person whom a provider knows as subject. For a newcomer it
// returns one who is not stored yet and has no role. They are given the name that
// they wish for, with a suffix if someone else has it.
func (u *Users) BySubject(ctx context.Context, issuer, subject, wish string) (*User, error) {
	id := digest(types.NewSecret(issuer + "\x00" + subject))
	indexed, err := u.backend.Get(ctx, layout.Subjects+id)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	known, err := u.Get(ctx, string(indexed.Value))
	if err != nil && !trace.IsNotFound(err) {
		return nil, trace.Wrap(err)
	}
	if err == nil && known.record.Subject == id {
		return known, nil
	}

	name, err := u.freeName(ctx, types.SSOPrefix+wish, types.SSOPrefix+wish+"~"+id[:8])
	if err != nil {
		return nil, trace.Wrap(err)
	}
	record := userRecord{Created: u.backend.Clock.Now().UTC(), Subject: id}
	return &User{User: record.describe(name), record: record, subject: indexed}, nil
}

func (u *Users) freeName(ctx context.Context, names ...string) (string, error) {
	for _, name := range names {
		if _, err := u.Get(ctx, name); trace.IsNotFound(err) {
			return name, nil
		} else if err != nil {
			return "", trace.Wrap(err)
		}
	}
	return "", trace.AlreadyExists("someone else has the name %q; an admin can remove them", names[len(names)-1])
}
