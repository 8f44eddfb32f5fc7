package web

import (
	"cmp"
	"io"
	"mime"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/plugins/standing"
)

type credentialsPage struct {
	Rows []credentialRow
	Axis axis
	// Search and OnlyConcerns are the filters. Total and Concerns count before the second.
	Search          string
	OnlyConcerns    bool
	Total, Concerns int64
	Pager           pager
	ExportURL       string
}

type credentialRow struct {
	standing.Credential
	Line lifeline
}

// Tone is the class that colours the row.
func (r credentialRow) Tone() string {
	return map[standing.Urgency]string{
		standing.Now: "bad", standing.Soon: "warn", standing.Working: "good",
	}[r.Urgency]
}

// surveyCredentials returns all that pass the page's filters, the most urgent first.
func (v *visit) surveyCredentials() (credentialsPage, []standing.Credential, error) {
	page := credentialsPage{Search: v.query("q"), OnlyConcerns: v.query("show") == "attention"}
	all, err := standing.Survey(v.ctx, v.API, v.Clock.Now())
	if err != nil {
		return page, nil, trace.Wrap(err)
	}
	all = standing.Search(all, page.Search)
	concerns := slices.DeleteFunc(slices.Clone(all), func(c standing.Credential) bool { return c.Concern == "" })
	page.Total, page.Concerns = int64(len(all)), int64(len(concerns))
	if page.OnlyConcerns {
		return page, concerns, nil
	}
	return page, all, nil
}

func (v *visit) credentialsPage() error {
	page, all, err := v.surveyCredentials()
	if err != nil {
		return trace.Wrap(err)
	}
	start, err := strconv.Atoi(cmp.Or(v.query("page"), "0"))
	if err != nil || start < 0 {
		return trace.BadParameter("the page is not one of this list")
	}
	rest := all[min(start, len(all)):]
	shown := rest[:min(pageSize, len(rest))]
	var next string
	if len(rest) > pageSize {
		next = strconv.Itoa(start + pageSize)
	}

	page.Pager = v.pager(next)
	page.ExportURL = v.withFilters("/credentials.csv")
	page.Axis = newAxis(shown, v.Clock.Now())
	for _, c := range shown {
		page.Rows = append(page.Rows, credentialRow{Credential: c, Line: page.Axis.lifelineOf(c)})
	}
	return render(v, http.StatusOK, "credentials", "Credentials", page)
}

func (v *visit) exportCredentials() error {
	_, all, err := v.surveyCredentials()
	if err != nil {
		return trace.Wrap(err)
	}
	v.beginCSV("credentials")
	_ = standing.WriteCSV(v.w, all, v.Clock.Now()) // It fails only if the browser has hung up.
	return nil
}

// beginCSV starts with a byte-order mark, without which Excel does not read UTF-8.
func (v *visit) beginCSV(what string) {
	name := "plugsafe-" + what + "-" + v.Clock.Now().UTC().Format(time.DateOnly) + ".csv"
	v.w.Header().Set("Content-Type", "text/csv; charset=utf-8")
	v.w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": name}))
	_, _ = io.WriteString(v.w, "\ufeff")
}
