package accounts

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

func (r userRecord) subjectID() string { return digest(types.NewSecret(r.Issuer + "\x00" + r.Subject)) }

func (r userRecord) subjectKey() string { return layout.Subjects + r.subjectID() }

// BySubject returns the person whom a provider knows as subject. For a newcomer it
// returns one who is not stored yet and has no role. They are given the name that
// they wish for, with a suffix if someone else has it.
func (u *Users) BySubject(ctx context.Context, issuer, subject, wish string) (*User, error) {
	record := userRecord{Created: u.backend.Clock.Now().UTC(), Issuer: issuer, Subject: subject}
	indexed, err := u.backend.Get(ctx, record.subjectKey())
	if err != nil {
		return nil, trace.Wrap(err)
	}
	known, err := u.Get(ctx, string(indexed.Value))
	if err != nil && !trace.IsNotFound(err) {
		return nil, trace.Wrap(err)
	}
	if err == nil && known.record.subjectID() == record.subjectID() {
		return known, nil
	}

	name, err := u.freeName(ctx, types.SSOPrefix+wish, types.SSOPrefix+wish+"~"+record.subjectID()[:8])
	if err != nil {
		return nil, trace.Wrap(err)
	}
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
