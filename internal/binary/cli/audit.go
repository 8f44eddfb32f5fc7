package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

type auditCmd struct {
	Ls     auditListCmd   `cmd:"" default:"withargs" help:"Print events, oldest first. This is what 'audit' alone does."`
	Verify auditVerifyCmd `cmd:"" help:"Check that no sealed event was changed, removed or inserted."`
}

type auditListCmd struct {
	Plugin string `help:"Only this plugin's events." placeholder:"NAME"`
	Event  string `help:"Only this type of event. A final * matches any ending." placeholder:"TYPE"`
	User   string `help:"Only this user's events." placeholder:"NAME"`
	Since  string `help:"Only from this date or time on, or from this long ago." placeholder:"WHEN"`
	Until  string `help:"Only before this date or time, or before this long ago." placeholder:"WHEN"`
	After  int64  `help:"Only after this sequence number, to resume." placeholder:"N"`
	Limit  uint   `help:"Only the latest N." placeholder:"N"`
	Follow bool   `help:"Go on printing new events."`
	Format string `help:"One of text and json, which is an object a line." enum:"text,json" default:"text" short:"o"`
}

func (c *auditListCmd) Run(s *session) (err error) {
	query := types.EventQuery{Plugin: c.Plugin, Type: c.Event, User: c.User}
	if query.Since, err = parseMoment("--since", c.Since); err != nil {
		return trace.Wrap(err)
	}
	if query.Until, err = parseMoment("--until", c.Until); err != nil {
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
	if c.Format == "json" {
		return trace.Wrap(json.NewEncoder(s.out).Encode(event))
	}
	from := ""
	if event.RemoteAddr != "" {
		from = " (from " + text.Line(event.RemoteAddr) + ")"
	}
	_, err := fmt.Fprintf(s.out, "%6d  %s  %-27s  %s%s\n",
		event.Sequence, formatTime(event.Time), event.Type, events.Summary(event, 2000), from)
	return trace.Wrap(err)
}

func parseMoment(flag, value string) (time.Time, error) {
	var ago duration
	if value == "" {
		return time.Time{}, nil
	}
	if ago.UnmarshalText([]byte(value)) == nil {
		return time.Now().Add(-time.Duration(ago)), nil
	}
	moment, err := types.ParseExpiry(value)
	if err != nil {
		return moment, trace.BadParameter("%s must be like 2031-05-17, 2031-05-17T09:00:00Z, 90m or 7d", flag)
	}
	return moment, nil
}

type auditVerifyCmd struct {
	Head string `help:"The head that an earlier run printed, to detect a log that was cut back." placeholder:"HEAD"`
	objectFormatFlag
}

func (c *auditVerifyCmd) Run(s *session) error {
	api, err := s.connect(types.RoleProxy)
	if err != nil {
		return trace.Wrap(err)
	}
	report, err := api.VerifyEvents(s.ctx, strings.TrimSpace(c.Head))
	if err != nil {
		return trace.Wrap(err)
	}
	switch {
	case c.Format == "json":
		report.Problems = append([]string{}, report.Problems...)
		if err := json.NewEncoder(s.out).Encode(report); err != nil {
			return trace.Wrap(err)
		}
	case len(report.Problems) == 0:
		s.say("Events %d to %d are intact. %d later ones are not sealed yet.\nHead: %s",
			report.First, report.Last, report.Unsealed, report.Head)
	default:
		s.say("%s", strings.Join(report.Problems, "\n"))
	}
	if len(report.Problems) > 0 {
		return hint.Add(trace.Errorf("the audit log was tampered with or damaged"),
			"Someone or something can write to etcd directly. Compare with a backup.")
	}
	return nil
}
