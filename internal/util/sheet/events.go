package sheet

import (
	"io"
	"strconv"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/events"
)

// maxSummaryBytes is more than any event's message.
const maxSummaryBytes = 20 << 10

// OfEvents starts a sheet of audit events.
func OfEvents(out io.Writer) *Writer[types.Event] {
	return New(out, []Column[types.Event]{
		{"sequence", func(e types.Event) string { return strconv.FormatInt(e.Sequence, 10) }},
		{"time", func(e types.Event) string { return Time(e.Time) }},
		{"event", func(e types.Event) string { return e.Type }},
		{"code", func(e types.Event) string { return e.Code }},
		{"success", func(e types.Event) string { return strconv.FormatBool(e.Success) }},
		{"user", func(e types.Event) string { return e.User }},
		{"identity", func(e types.Event) string { return e.Identity }},
		{"remote_addr", func(e types.Event) string { return e.RemoteAddr }},
		{"plugin", func(e types.Event) string { return e.Plugin }},
		{"name", func(e types.Event) string { return e.Name }},
		{"summary", func(e types.Event) string { return events.Summary(e, maxSummaryBytes) }},
		{"details", func(e types.Event) string { return text.Pairs(e.Details) }},
		{"uid", func(e types.Event) string { return e.UID }},
	})
}
