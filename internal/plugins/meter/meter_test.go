package meter

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestArraysAreMeasuredWithoutDecoding(t *testing.T) {
	for body, want := range map[string]Arrays{
		``:                                  {},
		`[ ]`:                               {},
		`{"a": 1, "b": 2}`:                  {},
		`a, [b, c]`:                         {},
		` [{},{},{}]`:                       {Elements: 3, Longest: 3},
		`[null, 0, "x", true]`:              {Elements: 4, Longest: 4},
		`["[,\",", "\\", {"a": 1, "b": 2}]`: {Elements: 3, Longest: 3},
		`{"value": [[1, 2, 3], []]}`:        {Elements: 5, Longest: 3},
		`[1, 2, "cut off\`:                  {Elements: 3, Longest: 3},
	} {
		require.Equal(t, want, MeasureArrays([]byte(body)), body)
	}
}

func TestEachLimitEndsASync(t *testing.T) {
	for want, charge := range map[string]func(m *Meter, i int) error{
		"250,000 calls": func(m *Meter, i int) error { return m.Charge(fmt.Sprint(i), 2, 0) },
		"25,000 pages":  func(m *Meter, _ int) error { return m.Charge("/users", 2, 0) },
		"500,000 items": func(m *Meter, _ int) error { return m.Charge("/users", 2, 200) },
		"256 MiB":       func(m *Meter, _ int) error { return m.Charge("/users", 1<<20, 1) },
		"25,000 pages of": func(m *Meter, _ int) error {
			m.NoteListed()
			return m.Charge("/users", 1<<20, 200)
		},
	} {
		ctx, _ := Start(t.Context())
		var err error
		for i := 0; err == nil; i++ {
			err = charge(From(ctx), i)
		}
		require.ErrorContains(t, err, want)
	}
}
