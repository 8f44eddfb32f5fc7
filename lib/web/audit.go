package web

import (
	"net/http"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

type eventList struct {
	Events []types.Event
	Pager  pager
}

func (v *visit) searchEvents(query types.EventQuery) (eventList, error) {
	query.Page = v.page()
	found, next, err := v.API.SearchEvents(v.ctx, query)
	return eventList{Events: found, Pager: v.pager(next)}, trace.Wrap(err)
}

type auditPage struct {
	eventList
	Plugin, Event, User, From, To string
}

func (v *visit) auditPage() (err error) {
	page := auditPage{
		Plugin: v.query("plugin"),
		Event:  v.query("event"),
		User:   v.query("user"),
		From:   v.query("from"),
		To:     v.query("to"),
	}
	query := types.EventQuery{Plugin: page.Plugin, Type: page.Event, User: page.User}
	if query.Since, err = startOfDay(page.From, 0); err != nil {
		return trace.Wrap(err)
	}
	if query.Until, err = startOfDay(page.To, 1); err != nil {
		return trace.Wrap(err)
	}
	if page.eventList, err = v.searchEvents(query); err != nil {
		return trace.Wrap(err)
	}
	return render(v, http.StatusOK, "audit", "Audit log", page)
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
	if page.eventList, err = v.searchEvents(types.EventQuery{Plugin: page.Metadata.Name}); err != nil {
		return trace.Wrap(err)
	}
	return render(v, http.StatusOK, "plugin_audit", "Audit trail of "+page.Metadata.Name, page)
}
