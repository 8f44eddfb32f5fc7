package backend_test

import (
	"fmt"
	"testing"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/storetest"
	"github.com/plugsafe/plugsafe/lib/services"
)

func TestCiphertextOpensOnlyAtItsKeyAndForItsDestination(t *testing.T) {
	f := storetest.New(t)
	a, b := f.Create("a"), f.Create("b")
	require.NotContains(t, fmt.Sprint(f.Raw("")), "secret of")

	keyOfA := layout.CredentialsOf(a.Label()) + "a-1"
	keyOfB := layout.CredentialsOf(b.Label()) + "b-1"
	_, err := f.Backend.GetSealed(t.Context(), keyOfA, "sample?host=elsewhere")
	require.ErrorIs(t, err, services.ErrUnreadable)
	f.Tamper(keyOfB, f.Raw(keyOfA)[keyOfA])
	_, err = f.Backend.GetSealed(t.Context(), keyOfB, storetest.Destination)
	require.ErrorIs(t, err, services.ErrUnreadable)
	f.RequireSecret("a-1")
}

func TestPagesAreWholeWhateverTheSplitsSay(t *testing.T) {
	f := storetest.New(t)
	f.CreateMany(1500)
	list := func(search string) (names []string) {
		for plugin, err := range services.All(func(page types.Page) ([]types.Plugin, string, error) {
			page.Size = 100
			return f.Plugins.ListPlugins(t.Context(), types.PluginQuery{Page: page, Search: search})
		}) {
			require.NoError(t, err)
			names = append(names, plugin.Metadata.Name)
		}
		return names
	}
	var want []string
	for i := range 1500 {
		want = append(want, storetest.Numbered(i))
	}
	require.Equal(t, want, list(""))
	require.NotEmpty(t, f.Backend.Splits())
	narrowed := f.Backend.Narrow(backend.Within(layout.Plugins), 101)
	require.Less(t, narrowed.End, layout.Plugins+storetest.Numbered(300), "a page must read a narrow range")

	for _, name := range want[100:700] {
		f.Tamper(layout.Plugins+name, "")
	}
	require.Equal(t, append(want[:100:100], want[700:]...), list(""))
	require.Equal(t, want[1200:1300], list("P012"))
	_, _, err := f.Plugins.ListPlugins(t.Context(), types.PluginQuery{Page: types.Page{Token: "!"}})
	require.True(t, trace.IsBadParameter(err))
}

func TestOneStaleWriteDoesNotFailItsGroup(t *testing.T) {
	f := storetest.New(t)
	f.Create("taken")
	create := func(name string) error {
		txn := f.Backend.Begin()
		txn.IfAbsent(layout.Plugins + name)
		txn.Put(layout.Cursors+name, "1")
		return txn.CommitInGroup(t.Context(), backend.Trail{Events: []types.Event{f.Event(name)}})
	}
	var group errgroup.Group
	for i := range 100 {
		group.Go(func() error { return create(storetest.Numbered(i)) })
		group.Go(func() error {
			if err := create("taken"); !trace.IsCompareFailed(err) {
				return trace.Errorf("want a failed guard, got %v", err)
			}
			return nil
		})
	}
	require.NoError(t, group.Wait())
	require.Len(t, f.Search(types.EventQuery{Type: "test.event"}), 100)
	require.Len(t, f.Raw(layout.Cursors), 100)
}
