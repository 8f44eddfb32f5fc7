package audit_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/audit"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/storetest"
	"github.com/plugsafe/plugsafe/lib/events"
)

var errEnough = errors.New("enough")

// follow returns the n events after the given one.
func follow(ctx context.Context, f *storetest.Fixture, after int64, n int) (found []types.Event, err error) {
	err = f.Audit.FollowEvents(ctx, after, func(event types.Event) error {
		if found = append(found, event); len(found) == n {
			return errEnough
		}
		return nil
	})
	if errors.Is(err, errEnough) {
		err = nil
	}
	return found, err
}

func TestFollowerMissesNothingAmongSeveralWritersAndSealers(t *testing.T) {
	const writers, each = 6, 200
	f := storetest.New(t)
	servers := []*storetest.Fixture{f, f.Peer(nil), f.Peer(nil)}
	var followed []types.Event
	group, ctx := errgroup.WithContext(t.Context())
	group.Go(func() error {
		// It resumes from its cursor again and again, each time on another server.
		for round := 0; len(followed) < writers*each; round++ {
			more, err := follow(ctx, servers[round%3], int64(len(followed)), 50)
			if followed = append(followed, more...); err != nil {
				return err
			}
		}
		return nil
	})
	for w := range writers {
		group.Go(func() (err error) {
			server := servers[w%3]
			for i := 0; i < each && err == nil; i++ {
				if err = server.Audit.AppendEvents(ctx, server.Event(fmt.Sprint(w, " ", i))); err == nil && i%40 == w {
					err = server.Audit.Seal(ctx)
				}
			}
			return err
		})
	}
	require.NoError(t, group.Wait())

	next := map[int]int{}
	for at, event := range followed {
		var w, i int
		_, err := fmt.Sscan(event.Name, &w, &i)
		require.NoError(t, err)
		require.EqualValues(t, at+1, event.Sequence)
		require.Equal(t, next[w], i, "each writer's events are in its order")
		next[w]++
	}
	f.SealAll()
	f.Compact()
	slices.Reverse(followed)
	require.Equal(t, followed, f.Search(types.EventQuery{}), "sealing keeps the numbers that followers saw")
	require.Empty(t, f.Problems(""))
}

func TestAFollowerCatchesUpFromBeyondTheFeed(t *testing.T) {
	const total = audit.FeedEvents + 2*audit.MaxReadWindow
	f := storetest.New(t)
	batch := make([]types.Event, 64)
	for range total / len(batch) {
		for i := range batch {
			batch[i] = f.Event("many")
		}
		require.NoError(t, f.Audit.AppendEvents(t.Context(), batch...))
	}
	f.SealAll()
	followed, err := follow(t.Context(), f, 7, total-7)
	require.NoError(t, err)
	for i, event := range followed {
		require.EqualValues(t, i+8, event.Sequence)
	}
}

func TestAnIdleServerWritesAboveTheFloor(t *testing.T) {
	f := storetest.New(t)
	idle := f.Peer(nil)
	f.CreateMany(audit.FloorStep + 1)
	f.SealAll()
	f.SealAll()
	require.Positive(t, f.Audit.Floor())
	idle.Emit("late")
	require.Len(t, f.Search(types.EventQuery{Plugin: "late"}), 1)
}

func TestSearchFiltersByPluginTypeAndTime(t *testing.T) {
	f := storetest.New(t)
	start := f.Clock.Now()
	for i := range 40 {
		event := f.Event(fmt.Sprint("p", i%2))
		event.Type, event.User = fmt.Sprint("kind.", i%4), `a "b" <c>`
		require.NoError(t, f.Audit.AppendEvents(t.Context(), event))
		if f.Clock.Advance(time.Hour); i%9 == 0 {
			f.SealAll()
		}
	}
	for query, want := range map[types.EventQuery]int{
		{}:                             40,
		{Plugin: "p1"}:                 20,
		{Plugin: "p"}:                  0,
		{Type: "kind.3"}:               10,
		{Type: "kind.*"}:               40,
		{Type: "kind"}:                 0,
		{Plugin: "p0", Type: "kind.1"}: 0,
		{User: `a "b" <c>`}:            40,

		{Since: start.Add(10 * time.Hour), Until: start.Add(15 * time.Hour)}: 5,
	} {
		require.Len(t, f.Search(query), want, "%+v", query)
	}
	_, err := follow(t.Context(), f, 41, 1)
	require.ErrorContains(t, err, "beyond the end")
}

func TestVerifyFindsTampering(t *testing.T) {
	segment := func(last int64) string { return layout.AuditSegments + layout.Ordinal(last) }
	first, middle, last := segment(2), segment(4), segment(6)
	edit := func(change func(lines []string) []string) func(*storetest.Fixture) {
		return func(f *storetest.Fixture) {
			f.Tamper(middle, strings.Join(change(strings.SplitAfter(f.Raw(middle)[middle], "\n")), ""))
		}
	}
	for want, tamper := range map[string]func(*storetest.Fixture){
		"changed among events 3 to 4": edit(func(l []string) []string {
			l[1] = strings.ReplaceAll(l[1], `"c"`, `"x"`)
			return l
		}),
		"removed among events 3 to 4":  edit(func(l []string) []string { return slices.Delete(l, 1, 2) }),
		"inserted among events 3 to 4": edit(func(l []string) []string { return slices.Insert(l, 1, l[2]) }),
		"events 1 to 2 were removed":   func(f *storetest.Fixture) { f.Tamper(first, "") },
		"events 3 to 4 were removed":   func(f *storetest.Fixture) { f.Tamper(middle, "") },
		"events 5 to 6 were removed":   func(f *storetest.Fixture) { f.Tamper(last, "") },
		"was inserted, moved":          func(f *storetest.Fixture) { f.Tamper(segment(3), f.Raw(first)[first]) },
		"head record is missing":       func(f *storetest.Fixture) { f.Tamper(layout.AuditHead, "") },
		"record of pruning is forged": func(f *storetest.Fixture) {
			f.Tamper(first, "")
			f.Tamper(layout.AuditPruned, `{"through":2}`)
		},
		"event 7 was inserted or changed before it was sealed": func(f *storetest.Fixture) {
			entry := strings.Repeat("m", 32) + backend.Encode(f.Event("forged")) + "\n"
			f.Tamper(layout.AuditPending+layout.Ordinal(6)+"/x", entry)
			f.SealAll()
		},
		"event 8 is an inserted copy": func(f *storetest.Fixture) {
			f.Emit("once")
			entry := f.Raw(layout.AuditPending)
			f.SealAll()
			for key, value := range entry {
				f.Tamper(key, value)
			}
		},
	} {
		f := storetest.New(t)
		for _, pair := range []string{"a b", "c d", "e f"} {
			f.Emit(strings.Fields(pair)...)
			f.SealAll()
		}
		require.Empty(t, f.Problems(""))
		tamper(f)
		require.Contains(t, strings.Join(f.Problems(""), "\n"), want)
	}
}

func TestAKeptHeadShowsTruncation(t *testing.T) {
	f := storetest.New(t)
	f.Emit("a")
	f.SealAll()
	earlier := f.Raw("audit/")
	f.Emit("b")
	f.SealAll()
	report, err := f.Audit.Verify(t.Context(), "")
	require.NoError(t, err)
	require.Empty(t, f.Problems(report.Head))

	for key := range maps.Keys(f.Raw("audit/")) {
		f.Tamper(key, earlier[key])
	}
	f.Emit("innocent")
	f.SealAll()
	require.Empty(t, f.Problems(""), "the chain alone cannot show this")
	require.Contains(t, f.Problems(report.Head)[0], "cut back")
}

func TestPruningIsBoundedRecordedAndVerifiable(t *testing.T) {
	const day = 24 * time.Hour
	f := storetest.New(t)
	for i := range 20 {
		f.Emit(storetest.Numbered(i))
		f.SealAll()
		f.Clock.Advance(day)
	}
	require.NoError(t, f.Audit.Prune(t.Context(), 15*day, 1<<20))
	require.NoError(t, f.Audit.Prune(t.Context(), 15*day, 1<<20))
	pruned := f.Search(types.EventQuery{Type: events.AuditPrune})
	require.Len(t, pruned, 1)
	require.Equal(t, "events 1 to 5, by age", pruned[0].Message)
	oldest, err := follow(t.Context(), f, 0, 1)
	require.NoError(t, err)
	require.EqualValues(t, 6, oldest[0].Sequence)

	require.NoError(t, f.Audit.Prune(t.Context(), 100*day, 3000))
	status, err := f.Status(t.Context())
	require.NoError(t, err)
	require.LessOrEqual(t, status.AuditBytes, int64(2700))
	require.Greater(t, status.AuditBytes, int64(2000))
	require.Contains(t, f.Search(types.EventQuery{})[0].Message, "by size")
	require.Empty(t, f.Problems(""))
}

func TestALogThatWentBackAndGrewAgainEndsTheEra(t *testing.T) {
	for _, sealed := range []bool{false, true} {
		f := storetest.New(t)
		f.Emit("a")
		f.SealAll()
		earlier := f.Raw("audit/")
		f.Emit("lost")
		era := f.Backend.Era()
		require.Len(t, f.Search(types.EventQuery{}), 2)

		for key := range maps.Keys(f.Raw("audit/")) {
			f.Tamper(key, earlier[key])
		}
		other := f.Peer(nil)
		other.Emit("b", "c")
		if sealed {
			other.SealAll()
		}
		require.NoError(t, era.Evidence())
		require.Len(t, f.Search(types.EventQuery{}), 3)
		require.ErrorContains(t, era.Evidence(), "went back to before event 2")
	}
}
