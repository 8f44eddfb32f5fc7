package backend

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/gravitational/trace"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// Work on a member's whole file gets baseTimeout, and a second for each bytesPerSecond.
const (
	baseTimeout    = 20 * time.Second
	bytesPerSecond = 8 << 20
)

// Reclamation frees room on all members of etcd, whichever of them the client was given.
type Reclamation struct {
	backend *Backend
	members []*etcdMember
}

type etcdMember struct {
	id   uint64
	name string
	// endpoint is where it has answered, and status its last answer there.
	endpoint string
	status   *clientv3.StatusResponse
	// failure is why it is left out.
	failure error
}

// PlanReclamation checks etcd's rights and finds its members. It changes nothing.
func (b *Backend) PlanReclamation(ctx context.Context) (*Reclamation, error) {
	limited, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()

	// Older versions let any user compact, and only root do the rest. This read takes root in all.
	_, err := b.Client.RoleList(limited)
	if errors.Is(err, rpctypes.ErrPermissionDenied) || errors.Is(err, rpctypes.ErrUserEmpty) {
		return nil, trace.AccessDenied("this server's etcd user lacks etcd's root role, " +
			"which it takes to compact and defragment; nothing was done")
	}
	if err != nil {
		return nil, etcdError(ctx, err)
	}
	listed, err := b.Client.MemberList(limited)
	if err != nil {
		return nil, etcdError(ctx, err)
	}

	r := &Reclamation{backend: b}
	var finding sync.WaitGroup
	for _, entry := range listed.Members {
		m := &etcdMember{id: entry.ID, name: cmp.Or(entry.Name, strconv.FormatUint(entry.ID, 16))}
		r.members = append(r.members, m)
		finding.Go(func() { r.find(ctx, m, entry.ClientURLs) })
	}
	finding.Wait()
	if len(r.reached()) == 0 {
		return nil, trace.Wrap(r.LeftOut())
	}
	return r, nil
}

// find tries the addresses that a member advertises, and then the client's own,
// as those may be the only ones that lead there from here.
func (r *Reclamation) find(ctx context.Context, m *etcdMember, advertised []string) {
	given := r.backend.endpoints()
	wouldDropTLS := func(url string) bool {
		return strings.HasPrefix(url, "http://") && strings.HasPrefix(given[0], "https://")
	}
	for _, endpoint := range append(slices.DeleteFunc(advertised, wouldDropTLS), given...) {
		status, err := r.backend.statusAt(ctx, endpoint)
		if err == nil && status.Header.MemberId == m.id {
			m.endpoint = endpoint
			m.status = status
			return
		}
	}
	m.failure = errors.New("it does not answer")
}

func (r *Reclamation) reached() []*etcdMember {
	return slices.DeleteFunc(slices.Clone(r.members), func(m *etcdMember) bool { return m.failure != nil })
}

// LeftOut is an error that names the members on which no room was freed, if there are any.
func (r *Reclamation) LeftOut() error {
	var causes []string
	for _, m := range r.members {
		if m.failure != nil {
			causes = append(causes, fmt.Sprintf("%s (%v)", m.name, m.failure))
		}
	}
	if len(causes) == 0 {
		return nil
	}
	return trace.Errorf("no room was freed on %d of etcd's %d members: %s; the store can fill again "+
		"until they are back and it is recovered once more", len(causes), len(r.members), strings.Join(causes, ", "))
}

// Run drops all of etcd's history, shrinks the members' files and lifts the quota
// alarm. It goes on without a member that fails; see [Reclamation.LeftOut].
func (r *Reclamation) Run(ctx context.Context) error {
	if err := r.compact(ctx); err != nil {
		return trace.Wrap(err)
	}
	for _, m := range r.reached() {
		m.failure = r.defragment(ctx, m)
	}
	// Compaction waits for one member alone, so another may have been shrunk too early.
	for _, m := range r.reached() {
		if m.status.DbSize > r.smallestSize()/4*5 {
			m.failure = r.defragment(ctx, m)
		}
	}

	switch {
	case ctx.Err() != nil:
		return trace.Wrap(ctx.Err())
	case len(r.reached()) == 0:
		return trace.Wrap(r.LeftOut())
	case slices.ContainsFunc(r.reached(), (*etcdMember).isAtQuota):
		return trace.Wrap(ErrFull)
	}
	return trace.Wrap(r.liftAlarms(ctx))
}

func (m *etcdMember) isAtQuota() bool {
	return m.status.DbSizeQuota > 0 && m.status.DbSize >= m.status.DbSizeQuota
}

func (m *etcdMember) patience() time.Duration {
	return baseTimeout + time.Duration(m.status.DbSize/bytesPerSecond)*time.Second
}

func (r *Reclamation) smallestSize() int64 {
	bySize := func(a, b *etcdMember) int { return cmp.Compare(a.status.DbSize, b.status.DbSize) }
	return slices.MinFunc(r.reached(), bySize).status.DbSize
}

func (r *Reclamation) compact(ctx context.Context) error {
	revision, err := r.backend.Revision(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	limited, cancel := context.WithTimeout(ctx, r.reached()[0].patience())
	defer cancel()
	_, err = r.backend.Client.Compact(limited, revision, clientv3.WithCompactPhysical())
	if errors.Is(rpctypes.Error(err), rpctypes.ErrCompacted) {
		return nil
	}
	return etcdError(ctx, err)
}

func (r *Reclamation) defragment(ctx context.Context, m *etcdMember) error {
	limited, cancel := context.WithTimeout(ctx, m.patience())
	defer cancel()
	if _, err := r.backend.Client.Defragment(limited, m.endpoint); err != nil {
		return trace.Wrap(err)
	}
	status, err := r.backend.Client.Status(limited, m.endpoint)
	if err != nil {
		return trace.Wrap(err)
	}
	m.status = status
	return nil
}

func (r *Reclamation) liftAlarms(ctx context.Context) error {
	limited, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	alarms, err := r.backend.Client.AlarmList(limited)
	if err != nil {
		return etcdError(ctx, err)
	}
	for _, alarm := range alarms.Alarms {
		if alarm.Alarm != etcdserverpb.AlarmType_NOSPACE {
			continue
		}
		if _, err := r.backend.Client.AlarmDisarm(limited, (*clientv3.AlarmMember)(alarm)); err != nil {
			return etcdError(ctx, err)
		}
	}
	return nil
}
