package backend

import (
	"context"
	"encoding/base64"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

const (
	defaultPageSize = 100
	maxPageSize     = 1000
)

// ErrBadToken refuses a page token.
var ErrBadToken = types.BadField("page_token", "is not one that this list returned")

// PageSize is how many items page asks for, within the bounds.
func PageSize(page types.Page) int {
	if page.Size <= 0 {
		return defaultPageSize
	}
	return min(page.Size, maxPageSize)
}

// List describes the records of one directory as a list of items.
type List[T any] struct {
	Dir string
	// Convert returns an item for each record, and nil for those to leave out.
	Convert func([]Record) ([]*T, error)
	// Sparse says that Convert may leave out most records, so it pays to read many at once.
	Sparse bool
}

// ListOf is the list that has an item for every record in dir.
func ListOf[T any](dir string, convert func(Record) T) List[T] {
	return List[T]{Dir: dir, Convert: func(records []Record) ([]*T, error) {
		items := make([]*T, len(records))
		for i, record := range records {
			items[i] = new(convert(record))
		}
		return items, nil
	}}
}

// Page returns one page, and the token of the next. A token is the name of the
// last record before its page.
func (l List[T]) Page(ctx context.Context, b *Backend, page types.Page) ([]T, string, error) {
	resumeAfter, err := base64.RawURLEncoding.DecodeString(page.Token)
	if err != nil {
		return nil, "", ErrBadToken
	}
	size := PageSize(page)
	chunk := size + 1 // One more shows whether there is a next page.
	if l.Sparse {
		chunk = scanChunk
	}

	var items []T
	last := string(resumeAfter)
	for records, err := range b.Chunks(ctx, Within(l.Dir).After(l.Dir+last), chunk) {
		if err != nil {
			return nil, "", trace.Wrap(err)
		}
		converted, err := l.Convert(records)
		if err != nil {
			return nil, "", trace.Wrap(err)
		}
		for i, item := range converted {
			if item == nil {
				continue
			}
			if len(items) == size {
				return items, base64.RawURLEncoding.EncodeToString([]byte(last)), nil
			}
			items = append(items, *item)
			last = records[i].Name(l.Dir)
		}
	}
	return items, "", nil
}
