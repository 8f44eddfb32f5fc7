package local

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
	"github.com/plugsafe/plugsafe/lib/events"
)

var errEnough = errors.New("enough")

// follow returns the n events after the given one.
func (f *fixture) follow(ctx context.Context, after int64, n int) (found []types.Event, err error) {
	err = f.FollowEvents(ctx, after, func(event types.Event) error {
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
	f := newFixture(t)
	servers := []*fixture{f, f.peer(nil), f.peer(nil)}
	var followed []types.Event
	group, ctx := errgroup.WithContext(t.Context())
	group.Go(func() error {
		// It resumes from its cursor again and again, each time on another server.
		for round := 0; len(followed) < writers*each; round++ {
			more, err := servers[round%3].follow(ctx, int64(len(followed)), 50)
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
				if err = server.AppendEvents(ctx, server.event(fmt.Sprint(w, " ", i))); err == nil && i%40 == w {
					err = server.SealEvents(ctx)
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
	f.sealAll()
	f.compact()
	slices.Reverse(followed)
	require.Equal(t, followed, f.search(types.EventQuery{}), "sealing keeps the numbers that followers saw")
	require.Empty(t, f.problems(""))
}

func TestAFollowerCatchesUpFromBeyondTheFeed(t *testing.T) {
	const total = feedEvents + 2*maxReadWindow
	f := newFixture(t)
	batch := make([]types.Event, 64)
	for range total / len(batch) {
		for i := range batch {
			batch[i] = f.event("many")
		}
		require.NoError(t, f.AppendEvents(t.Context(), batch...))
	}
	f.sealAll()
	followed, err := f.follow(t.Context(), 7, total-7)
	require.NoError(t, err)
	for i, event := range followed {
		require.EqualValues(t, i+8, event.Sequence)
	}
}

func TestAnIdleServerWritesAboveTheFloor(t *testing.T) {
	f := newFixture(t)
	idle := f.peer(nil)
	f.createMany(floorStep + 1)
	f.sealAll()
	f.sealAll()
	require.Positive(t, f.audit.floor.Load())
	idle.emit("late")
	require.Len(t, f.search(types.EventQuery{Plugin: "late"}), 1)
}

func TestSearchFiltersByPluginTypeAndTime(t *testing.T) {
	f := newFixture(t)
	start := f.clock.Now()
	for i := range 40 {
		event := f.event(fmt.Sprint("p", i%2))
		event.Type, event.User = fmt.Sprint("kind.", i%4), `a "b" <c>`
		require.NoError(t, f.AppendEvents(t.Context(), event))
		if f.clock.Advance(time.Hour); i%9 == 0 {
			f.sealAll()
		}
	}
	for query, want := range map[types.EventQuery]int{
		{}: 40, {Plugin: "p1"}: 20, {Plugin: "p"}: 0, {Type: "kind.3"}: 10, {Type: "kind.*"}: 40, {Type: "kind"}: 0,
		{Plugin: "p0", Type: "kind.1"}: 0, {User: `a "b" <c>`}: 40, {Since: start.Add(10 * time.Hour), Until: start.Add(15 * time.Hour)}: 5,
	} {
		require.Len(t, f.search(query), want, "%+v", query)
	}
	_, err := f.follow(t.Context(), 41, 1)
	require.ErrorContains(t, err, "beyond the end")
}

func TestVerifyFindsTampering(t *testing.T) {
	first, middle, last := segmentsDir+ordinal(2), segmentsDir+ordinal(4), segmentsDir+ordinal(6)
	edit := func(change func(lines []string) []string) func(*fixture) {
		return func(f *fixture) {
			f.tamper(middle, strings.Join(change(strings.SplitAfter(f.raw(middle)[middle], "\n")), ""))
		}
	}
	for want, tamper := range map[string]func(*fixture){
		"changed among events 3 to 4":  edit(func(l []string) []string { l[1] = strings.ReplaceAll(l[1], `"c"`, `"x"`); return l }),
		"removed among events 3 to 4":  edit(func(l []string) []string { return slices.Delete(l, 1, 2) }),
		"inserted among events 3 to 4": edit(func(l []string) []string { return slices.Insert(l, 1, l[2]) }),
		"events 1 to 2 were removed":   func(f *fixture) { f.tamper(first, "") },
		"events 3 to 4 were removed":   func(f *fixture) { f.tamper(middle, "") },
		"events 5 to 6 were removed":   func(f *fixture) { f.tamper(last, "") },
		"was inserted, moved":          func(f *fixture) { f.tamper(segmentsDir+ordinal(3), f.raw(first)[first]) },
		"head record is missing":       func(f *fixture) { f.tamper(auditHeadKey, "") },
		"record of pruning is forged": func(f *fixture) {
			f.tamper(first, "")
			f.tamper(auditPrunedKey, `{"through":2}`)
		},
		"event 7 was inserted or changed before it was sealed": func(f *fixture) {
			f.tamper(pendingDir+ordinal(6)+"/x", strings.Repeat("m", 32)+encode(f.event("forged"))+"\n")
			f.sealAll()
		},
		"event 8 is an inserted copy": func(f *fixture) {
			f.emit("once")
			entry := f.raw(pendingDir)
			f.sealAll()
			for key, value := range entry {
				f.tamper(key, value)
			}
		},
	} {
		f := newFixture(t)
		for _, pair := range []string{"a b", "c d", "e f"} {
			f.emit(strings.Fields(pair)...)
			f.sealAll()
		}
		require.Empty(t, f.problems(""))
		tamper(f)
		require.Contains(t, strings.Join(f.problems(""), "\n"), want)
	}
}

func TestAKeptHeadShowsTruncation(t *testing.T) {
	f := newFixture(t)
	f.emit("a")
	f.sealAll()
	earlier := f.raw("audit/")
	f.emit("b")
	f.sealAll()
	report, err := f.VerifyEvents(t.Context(), "")
	require.NoError(t, err)
	require.Empty(t, f.problems(report.Head))

	for key := range maps.Keys(f.raw("audit/")) {
		f.tamper(key, earlier[key])
	}
	f.emit("innocent")
	f.sealAll()
	require.Empty(t, f.problems(""), "the chain alone cannot show this")
	require.Contains(t, f.problems(report.Head)[0], "cut back")
}

func TestPruningIsBoundedRecordedAndVerifiable(t *testing.T) {
	const day = 24 * time.Hour
	f := newFixture(t)
	for i := range 20 {
		f.emit(numbered(i))
		f.sealAll()
		f.clock.Advance(day)
	}
	require.NoError(t, f.PruneEvents(t.Context(), 15*day, 1<<20))
	require.NoError(t, f.PruneEvents(t.Context(), 15*day, 1<<20))
	pruned := f.search(types.EventQuery{Type: events.AuditPrune})
	require.Len(t, pruned, 1)
	require.Equal(t, "events 1 to 5, by age", pruned[0].Message)
	oldest, err := f.follow(t.Context(), 0, 1)
	require.NoError(t, err)
	require.EqualValues(t, 6, oldest[0].Sequence)

	require.NoError(t, f.PruneEvents(t.Context(), 100*day, 3000))
	status, err := f.Status(t.Context())
	require.NoError(t, err)
	require.LessOrEqual(t, status.AuditBytes, int64(2700))
	require.Greater(t, status.AuditBytes, int64(2000))
	require.Contains(t, f.search(types.EventQuery{})[0].Message, "by size")
	require.Empty(t, f.problems(""))
}
