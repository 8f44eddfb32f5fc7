// Package sheet writes CSV in which a spreadsheet takes every cell for text or a plain value.
package sheet

import (
	"encoding/csv"
	"io"
	"regexp"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/util/text"
)

// Column is one field of the items of a sheet.
type Column[T any] struct {
	Name string
	Cell func(T) string
}

// Writer writes a row for each item. Call [Writer.Flush] after the last.
type Writer[T any] struct {
	csv     *csv.Writer
	columns []Column[T]
}

// New writes the names of the columns.
func New[T any](out io.Writer, columns []Column[T]) *Writer[T] {
	w := &Writer[T]{csv: csv.NewWriter(out), columns: columns}
	names := make([]string, len(columns))
	for i, column := range columns {
		names[i] = column.Name
	}
	_ = w.csv.Write(names) // Flush reports a failure.
	return w
}

// Write adds a row.
func (w *Writer[T]) Write(item T) error {
	cells := make([]string, len(w.columns))
	for i, column := range w.columns {
		cells[i] = asText(column.Cell(item))
	}
	return trace.Wrap(w.csv.Write(cells))
}

// Flush writes what is buffered.
func (w *Writer[T]) Flush() error {
	w.csv.Flush()
	return trace.Wrap(w.csv.Error())
}

// WriteAll writes a whole sheet.
func WriteAll[T any](out io.Writer, columns []Column[T], items []T) error {
	w := New(out, columns)
	for _, item := range items {
		if err := w.Write(item); err != nil {
			return trace.Wrap(err)
		}
	}
	return w.Flush()
}

// formulaStart also looks behind a semicolon, where spreadsheets in many countries begin a new cell.
var formulaStart = regexp.MustCompile(`(^|;)([\s\p{Z}\p{Cf}"]*[=+\-@＝＋－＠])`)

// asText keeps a cell to one line, and puts an apostrophe before what could start a formula.
func asText(cell string) string { return formulaStart.ReplaceAllString(text.Line(cell), "$1'$2") }

// Time is empty for the zero time.
func Time(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}
