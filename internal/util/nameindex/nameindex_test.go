package nameindex_test

import (
	"fmt"
	"maps"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/internal/util/nameindex"
)

func TestNamesAreFoundByAPartInAnyCase(t *testing.T) {
	var index nameindex.Index[int]
	for i, name := range []string{"Okta-prod", "jamf", "okta", "Ärzte", "last"} {
		index.Set(name, i)
	}
	index.Delete("jamf")
	index.Set("last", 9)
	require.Equal(t, map[string]int{"Okta-prod": 0, "okta": 2}, maps.Collect(index.Holding("OKT")))
	require.Equal(t, map[string]int{"Ärzte": 3}, maps.Collect(index.Holding("är")))
	require.Equal(t, map[string]int{"Okta-prod": 0, "okta": 2, "Ärzte": 3, "last": 9}, maps.Collect(index.Holding("")))
	_, found := index.Get("jamf")
	require.False(t, found)
}

func BenchmarkHolding(b *testing.B) {
	const size = 100_000
	name := func(i int) string { return fmt.Sprintf("plugin-%06d", i*7919%size) }
	var index nameindex.Index[int]
	for i := range size {
		index.Set(name(i), i)
	}
	for i := 0; b.Loop(); i++ {
		if len(maps.Collect(index.Holding(name(i)))) != 1 {
			b.Fatal("the name was not found")
		}
	}
}
