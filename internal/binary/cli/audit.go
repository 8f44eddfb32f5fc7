package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/plugins/slips"
	"github.com/plugsafe/plugsafe/internal/util/sheet"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

type auditCmd struct {
	Ls     auditListCmd   `cmd:"" default:"withargs" help:"Print events, oldest first. This is what 'audit' alone does; 'audit verify' checks the log."`
	Verify auditVerifyCmd `cmd:"" help:"Check that no sealed event was changed, removed or inserted."`
}

type auditListCmd struct {
	Plugin      string `help:"Only this plugin's events." placeholder:"NAME" predictor:"plugin"`
	Event       string `help:"Only this type of event. A final * matches any ending." placeholder:"TYPE" predictor:"event"`
	User        string `help:"Only this user's events." placeholder:"NAME"`
	Since       string `help:"Only from this date or time on, or from this long ago." placeholder:"WHEN"`
	Until       string `help:"Only before this date or time, or before this long ago." placeholder:"WHEN"`
	Partial     bool   `help:"Let --plugin, --event and --user be a part of the name, in any case."`
	HideRoutine bool   `help:"Leave out the manager's own reads of credentials."`
	After       int64  `help:"Only after this sequence number, to resume." placeholder:"N"`
	Limit       uint   `help:"Only the latest N." placeholder:"N"`
	Follow      bool   `help:"Go on printing new events."`
	Format      string `help:"One of text, csv and json, which is an object a line." enum:"text,csv,json" default:"text" short:"o"`

	sheet *sheet.Writer[types.Event]
}

func (c *auditListCmd) Run(s *session) (err error) {
	query := types.EventQuery{
		Plugin:      s.aboutPlugin(c.Plugin),
		Type:        c.Event,
		User:        c.User,
		Partial:     c.Partial,
		HideRoutine: c.HideRoutine,
	}
	if query.Since, err = parseMoment("--since", c.Since, -1); err != nil {
		return trace.Wrap(err)
	}
	if query.Until, err = parseMoment("--until", c.Until, -1); err != nil {
		return trace.Wrap(err)
	}
	api, err := s.connect(types.RoleProxy)
	if err != nil {
		return trace.Wrap(err)
	}
	// Following starts from an end that was known before the search, so nothing falls between the two.
	end, err := endOfLog(s.ctx, api)
	if err != nil {
		return trace.Wrap(err)
	}
	after := max(c.After, end)
	past, err := c.search(s, api, query)
	if err != nil {
		return trace.Wrap(err)
	}
	if len(past) == 0 {
		s.warn(slips.InSearch(s.ctx, api, query)...)
	}
	s.spinner.await("")
	if c.Format == "csv" {
		c.sheet = sheet.OfEvents(s.out)
		if err := c.sheet.Flush(); err != nil {
			return trace.Wrap(err)
		}
	}
	for _, event := range slices.Backward(past) {
		if err := c.print(s, event); err != nil {
			return trace.Wrap(err)
		}
		after = max(after, event.Sequence)
	}
	if !c.Follow {
		return nil
	}
	err = api.FollowEvents(s.ctx, after, func(event types.Event) error {
		if after = event.Sequence; !events.Match(query, event) {
			return nil
		}
		return c.print(s, event)
	})
	if s.ctx.Err() != nil {
		return nil
	}
	if trace.IsAccessDenied(err) {
		return hint.Add(err, "%s Then resume with --after %d.", s.denialHint(err.Error()), after)
	}
	return hint.Add(err, "To resume, add --after %d.", after)
}

// endOfLog returns the sequence number of the latest event.
func endOfLog(ctx context.Context, api *client.Client) (int64, error) {
	latest, _, err := api.SearchEvents(ctx, types.EventQuery{Page: types.Page{Size: 1}})
	if err != nil || len(latest) == 0 {
		return 0, trace.Wrap(err)
	}
	return latest[0].Sequence, nil
}

func (c *auditListCmd) search(s *session, api *client.Client, query types.EventQuery) ([]types.Event, error) {
	var found []types.Event
	for event, err := range services.All(func(page types.Page) ([]types.Event, string, error) {
		query.Page = page
		return api.SearchEvents(s.ctx, query)
	}) {
		if err != nil || event.Sequence <= c.After {
			return found, trace.Wrap(err)
		}
		if found = append(found, event); uint(len(found)) == c.Limit {
			break
		}
	}
	return found, nil
}

func (c *auditListCmd) print(s *session, event types.Event) error {
	switch c.Format {
	case "json":
		return trace.Wrap(json.NewEncoder(s.out).Encode(event))
	case "csv":
		return trace.Wrap(cmp.Or(c.sheet.Write(event), c.sheet.Flush()))
	}
	from := ""
	if event.RemoteAddr != "" {
		from = " (from " + text.Line(event.RemoteAddr) + ")"
	}
	_, err := fmt.Fprintf(s.out, "%6d  %s  %-27s  %s%s\n",
		event.Sequence, formatTime(event.Time), event.Type, events.Summary(event, 2000), from)
	return trace.Wrap(err)
}
