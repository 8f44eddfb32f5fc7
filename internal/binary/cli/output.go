package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/util/files"
	"github.com/plugsafe/plugsafe/internal/util/sheet"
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

// withColumn adds a last column if any of items has something to put there.
func (t table[T]) withColumn(items []T, header string, cell func(T) string) table[T] {
	if !slices.ContainsFunc(items, func(item T) bool { return cell(item) != "" }) {
		return t
	}
	return t.with(header, cell)
}

// with adds a last column.
func (t table[T]) with(header string, cell func(T) string) table[T] {
	row := func(item T) []string { return append(t.row(item), cell(item)) }
	return table[T]{header: t.header + "\t" + header, row: row, empty: t.empty}
}

// columns are the table's, for a spreadsheet.
func (t table[T]) columns() []sheet.Column[T] {
	var all []sheet.Column[T]
	for i, title := range strings.Split(t.header, "\t") {
		name := strings.ToLower(strings.ReplaceAll(title, " ", "_"))
		all = append(all, sheet.Column[T]{Name: name, Cell: func(item T) string { return t.row(item)[i] }})
	}
	return all
}

func show[T any](s *session, format string, items []T, t table[T]) error {
	switch {
	case format == "json":
		return yamldoc.WriteJSON(s.out, items)
	case format == "yaml":
		return yamldoc.WriteYAML(s.out, items)
	case format == "csv":
		return sheet.WriteAll(s.out, t.columns(), items)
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

// createFile writes a new private file, all or nothing. With "-" it fills standard output,
// and what the command has to say goes to standard error from then on.
func (s *session) createFile(path string, fill func(io.Writer) error) error {
	if path == "-" {
		if isTerminal(os.Stdout) {
			return hint.Add(wrongUsage("this is not written to a terminal"), "Redirect or pipe it, or name a file.")
		}
		out := s.out
		s.out = s.err
		return trace.Wrap(fill(out))
	}
	err := files.CreateFrom(path, fill)
	if errors.Is(err, os.ErrExist) {
		return hint.Add(err, "Choose another file: this command never overwrites one.")
	}
	return err
}

// describePath names what [session.createFile] has written to.
func describePath(path string) string {
	if path == "-" {
		return "standard output"
	}
	return path
}
