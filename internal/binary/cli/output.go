package cli

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/internal/util/yamldoc"
)

type formatFlag struct {
	Format string `help:"One of text, json and yaml." enum:"text,json,yaml" default:"text" short:"o"`
}

type objectFormatFlag struct {
	Format string `help:"One of text and json." enum:"text,json" default:"text" short:"o"`
}

// table is how a list looks as text.
type table[T any] struct {
	header string
	row    func(T) []string
	// empty goes to standard error in place of a table with no rows.
	empty string
}

// withColumn adds a last column if any of items needs it.
func (t table[T]) withColumn(items []T, needs func(T) bool, header string, cell func(T) string) table[T] {
	if !slices.ContainsFunc(items, needs) {
		return t
	}
	row := func(item T) []string { return append(t.row(item), cell(item)) }
	return table[T]{header: t.header + "\t" + header, row: row, empty: t.empty}
}

func show[T any](s *session, format string, items []T, t table[T]) error {
	switch {
	case format == "json":
		return yamldoc.WriteJSON(s.out, items)
	case format == "yaml":
		return yamldoc.WriteYAML(s.out, items)
	case len(items) == 0:
		s.note("%s", t.empty)
		return nil
	}
	w := tabwriter.NewWriter(s.out, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(w, t.header)
	for _, item := range items {
		cells := t.row(item)
		for i, cell := range cells {
			// Vendors' and users' text must not steer the terminal.
			cells[i] = cmp.Or(text.Line(cell), "-")
		}
		_, _ = fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	return trace.Wrap(w.Flush())
}

func collect[T any](items iter.Seq2[T, error]) ([]T, error) {
	var all []T
	for item, err := range items {
		if err != nil {
			return nil, trace.Wrap(err)
		}
		all = append(all, item)
	}
	return all, nil
}

func formatTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

func yesIf(condition bool) string {
	if condition {
		return "yes"
	}
	return ""
}
