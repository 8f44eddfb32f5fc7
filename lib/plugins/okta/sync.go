package okta

import (
	"context"
	"errors"
	"net/url"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/lib/plugins"
)

// syncer is one sync.
type syncer struct {
	client *client
	found  *plugins.Listing
	known  *knownMembers
	began  time.Time
}

func (c *client) sync(ctx context.Context, found *plugins.Listing) error {
	known, err := recallMembers(ctx, found)
	if err != nil {
		return trace.Wrap(err)
	}
	s := &syncer{client: c, found: found, known: known, began: c.api.Env.Clock.Now()}

	// The plain list omits deprovisioned users. They come second, so that
	// someone who is deactivated meanwhile is in one list or the other.
	for _, filter := range []string{"", "&filter=" + url.QueryEscape(`status eq "`+deprovisioned+`"`)} {
		if err := each(ctx, c, "/users?limit=200"+filter, s.addUser); err != nil {
			return trace.Wrap(err)
		}
	}
	return trace.Wrap(each(ctx, c, "/groups?limit=200", s.addGroup))
}

func (s *syncer) addUser(ctx context.Context, u user) error {
	s.known.noteUser(u)
	return trace.Wrap(s.found.Add(ctx, u.item()))
}

// addGroup adds a group with its memberships. It asks Okta for those only if they
// may have changed, as a call for each group would use up the rate limit.
func (s *syncer) addGroup(ctx context.Context, g group) error {
	memo := groupMemo{Updated: g.LastMembershipUpdated, Read: s.began.Unix()}
	addMember := func(ctx context.Context, u user) error {
		if u.Status == deprovisioned {
			return nil
		}
		memo.Members.add(u.ID)
		return trace.Wrap(s.found.Add(ctx, g.membership(u.ID, u.Profile.Login)))
	}

	var err error
	if stored, isCurrent := s.known.current(g, s.began); isCurrent {
		memo.Read = stored.memo.Read
		err = s.known.eachMember(ctx, stored, addMember)
	} else {
		err = each(ctx, s.client, "/groups/"+url.PathEscape(g.ID)+"/users?limit=200", addMember)
	}
	switch deletedMeanwhile := errors.Is(err, errNoSuchResource); {
	case deletedMeanwhile && memo.Members == 0:
		return nil
	case deletedMeanwhile:
		memo = groupMemo{} // It stays for the members that were added, until the next sync.
	case err != nil:
		return trace.Wrap(err)
	}
	return trace.Wrap(s.found.Add(ctx, g.item(memo.String())))
}
