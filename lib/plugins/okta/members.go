package okta

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/lib/plugins"
)

// rereadAfter is how long a group's lastMembershipUpdated is believed.
const rereadAfter = 24 * time.Hour

// groupMemo is stored with a group, and says when its memberships are still good.
type groupMemo struct {
	// Updated is the group's lastMembershipUpdated.
	Updated string `json:"updated"`
	// Read is when Okta last listed the members, in seconds since 1970.
	Read int64 `json:"read"`
	// Members shows whether the stored memberships are the ones that go with this
	// memo. They are not after a sync that was cut short, or a deletion that is held.
	Members checksum `json:"members"`
}

func (m groupMemo) String() string {
	encoded, _ := json.Marshal(m) // Text and numbers cannot fail.
	return string(encoded)
}

// checksum stands for a set of IDs, in whatever order they are added.
type checksum uint64

func (c *checksum) add(id string) {
	digest := sha256.Sum256([]byte(id))
	*c += checksum(binary.BigEndian.Uint64(digest[:]))
}

// knownMembers is what earlier syncs stored about groups, beside what this one
// has learned about their members.
type knownMembers struct {
	groups map[string]*storedGroup
	// members are by user ID. One is nil until this sync has listed the user.
	members       map[string]*member
	deprovisioned map[string]bool
	// someoneIsBack means that a deprovisioned user is active again. Their
	// memberships were not stored, so any group may be short of one.
	someoneIsBack bool
}

type storedGroup struct {
	memo    groupMemo
	members []string
}

type member struct{ login, status string }

func recallMembers(ctx context.Context, found *plugins.Listing) (*knownMembers, error) {
	k := &knownMembers{
		groups:        map[string]*storedGroup{},
		members:       map[string]*member{},
		deprovisioned: map[string]bool{},
	}
	for item, err := range found.Stored(ctx, kindGroup) {
		if err != nil {
			return nil, trace.Wrap(err)
		}
		var memo groupMemo
		if json.Unmarshal([]byte(item.Memo), &memo) == nil {
			k.groups[item.ID] = &storedGroup{memo: memo}
		}
	}
	if len(k.groups) == 0 {
		return k, nil
	}
	for item, err := range found.Stored(ctx, kindMembership) {
		if err != nil {
			return nil, trace.Wrap(err)
		}
		if g := k.groups[item.Attributes["group"]]; g != nil {
			g.members = append(g.members, item.Attributes["user"])
			k.members[item.Attributes["user"]] = nil
		}
	}
	for item, err := range found.Stored(ctx, kindUser) {
		if err != nil {
			return nil, trace.Wrap(err)
		}
		if item.Attributes["status"] == deprovisioned {
			k.deprovisioned[item.ID] = true
		}
	}
	return k, nil
}

func (k *knownMembers) noteUser(u user) {
	if _, isMember := k.members[u.ID]; isMember {
		k.members[u.ID] = &member{login: u.Profile.Login, status: u.Status}
	}
	if k.deprovisioned[u.ID] && u.Status != deprovisioned {
		k.someoneIsBack = true
	}
}

// current returns the stored group if its members need not be read again.
func (k *knownMembers) current(g group, now time.Time) (_ *storedGroup, isCurrent bool) {
	stored := k.groups[g.ID]
	if stored == nil || k.someoneIsBack {
		return nil, false
	}
	age := now.Sub(time.Unix(stored.memo.Read, 0))
	unchanged := g.LastMembershipUpdated != "" && g.LastMembershipUpdated == stored.memo.Updated
	if !unchanged || age < 0 || age >= rereadAfter {
		return nil, false
	}
	var sum checksum
	for _, id := range stored.members {
		if k.members[id] == nil {
			return nil, false // The user is gone, or is hidden from the list of users.
		}
		sum.add(id)
	}
	return stored, sum == stored.memo.Members
}

// eachMember calls visit with as much of a current group's members as a membership needs.
func (k *knownMembers) eachMember(ctx context.Context, g *storedGroup, visit func(context.Context, user) error) error {
	for _, id := range g.members {
		u := user{ID: id, Status: k.members[id].status}
		u.Profile.Login = k.members[id].login
		if err := visit(ctx, u); err != nil {
			return trace.Wrap(err)
		}
	}
	return nil
}
