package web

import (
	"net/http"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/slips"
	"github.com/plugsafe/plugsafe/internal/util/sheet"
)

type eventList struct {
	Events []types.Event
	Pager  pager
	// Existing has the plugins that the events can link to. It is nil on a plugin's own page.
	Existing map[string]bool
	// Slips say which of the filters look mistyped, if nothing was found.
	Slips []string
}

func (v *visit) searchEvents(query types.EventQuery) (eventList, error) {
	query.Page = v.page()
	found, next, err := v.API.SearchEvents(v.ctx, query)
	return eventList{Events: found, Pager: v.pager(next)}, trace.Wrap(err)
}

type auditPage struct {
	eventList
	Query    types.EventQuery
	From, To string
	Patterns []string
	Verified verification

	ExportURL string
}

// auditQuery reads the filters of the audit page.
func (v *visit) auditQuery() (query types.EventQuery, err error) {
	query = types.EventQuery{
		Plugin:      strings.TrimPrefix(v.query("plugin"), types.KindPlugin+"/"),
		Type:        v.query("event"),
		User:        v.query("user"),
		Partial:     true,
		HideRoutine: v.query("hide") == "routine",
	}
	if query.Since, err = startOfDay(v.query("from"), 0); err != nil {
		return query, trace.Wrap(err)
	}
	query.Until, err = startOfDay(v.query("to"), 1)
	return query, trace.Wrap(err)
}

func (v *visit) auditPage() (err error) {
	page := auditPage{
		From:      v.query("from"),
		To:        v.query("to"),
		Patterns:  slips.EventPatterns(),
		ExportURL: v.withFilters("/audit.csv"),
		Verified:  v.verify(),
	}
	if page.Query, err = v.auditQuery(); err != nil {
		return trace.Wrap(err)
	}
	if page.eventList, err = v.searchEvents(page.Query); err != nil {
		return trace.Wrap(err)
	}
	if len(page.Events) == 0 {
		page.Slips = slips.InSearch(v.ctx, v.API, page.Query)
	}
	page.Existing = v.existingPlugins(page.Events)
	return render(v, http.StatusOK, "audit", "Audit log", page)
}

// existingPlugins keeps the page from linking to those that were deleted.
func (v *visit) existingPlugins(found []types.Event) map[string]bool {
	exists := map[string]bool{}
	for _, event := range found {
		if _, isKnown := exists[event.Plugin]; !isKnown && event.Plugin != "" {
			_, err := v.API.GetPlugin(v.ctx, event.Plugin)
			exists[event.Plugin] = err == nil
		}
	}
	return exists
}

// exportAudit sends all events that pass the filters, newest first, as it finds them.
func (v *visit) exportAudit() error {
	query, err := v.auditQuery()
	if err != nil {
		return trace.Wrap(err)
	}
	query.Size = 1000
	found, next, err := v.API.SearchEvents(v.ctx, query)
	if err != nil {
		return trace.Wrap(err)
	}

	v.beginCSV("audit")
	rows := sheet.OfEvents(v.w)
	for {
		for _, event := range found {
			_ = rows.Write(event) // Flush reports a failure.
		}
		if browserListens := rows.Flush() == nil; !browserListens || next == "" {
			return nil
		}
		query.Token = next
		if found, next, err = v.API.SearchEvents(v.ctx, query); err != nil {
			v.Log.WithError(err).Warn("An export of the audit log broke off.")
			panic(http.ErrAbortHandler) // The download must fail, or a part would pass for the whole.
		}
	}
}

// startOfDay is the start, in UTC, of the day that is later days after date. It is zero for no date.
func startOfDay(date string, later int) (time.Time, error) {
	if date == "" {
		return time.Time{}, nil
	}
	day, err := time.Parse(time.DateOnly, date)
	if err != nil {
		return day, trace.BadParameter("a date must be like 2031-05-17")
	}
	return day.AddDate(0, 0, later), nil
}

type pluginAuditPage struct {
	subject
	eventList
}

func (v *visit) pluginAuditPage() (err error) {
	var page pluginAuditPage
	if page.subject, err = v.subject("audit"); err != nil {
		return trace.Wrap(err)
	}
	query := types.EventQuery{Plugin: page.Metadata.Name, Type: v.query("event")}
	if page.eventList, err = v.searchEvents(query); err != nil {
		return trace.Wrap(err)
	}
	return render(v, http.StatusOK, "plugin_audit", "Audit trail of "+page.Metadata.Name, page)
}
