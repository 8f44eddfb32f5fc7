package jira

import (
	"context"
	"fmt"
	"regexp"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	maxSummary     = 255
	maxDescription = 20_000
)

// description is a document for Cloud, and text for Data Center.
type description interface{ node | string }

type fields[D description] struct {
	Project     map[string]string `json:"project"`
	IssueType   map[string]string `json:"issuetype"`
	Summary     string            `json:"summary"`
	Description D                 `json:"description"`
}

// file creates the issue for an event.
func (c *client) file(ctx context.Context, event types.Event) error {
	if c.version == 0 {
		if err := c.connect(ctx); err != nil {
			return trace.Wrap(err)
		}
	}
	text := events.Summary(event, maxDescription)
	// Jira has no key against repeats. The event's ID at least lets people tell one.
	origin := fmt.Sprintf("Plugsafe event %s, %s, at %s.", event.UID, event.Type, event.Time.Format(time.RFC3339))
	if c.version == dataCenter {
		return create(ctx, c, event, verbatim(text+"\n\n"+origin))
	}
	return create(ctx, c, event, node{Type: "doc", Version: 1, Content: []node{paragraph(text), paragraph(origin)}})
}

func create[D description](ctx context.Context, c *client, event types.Event, text D) error {
	issue := fields[D]{
		Project:     map[string]string{"key": c.settings["project_key"]},
		IssueType:   map[string]string{"name": c.settings["issue_type"]},
		Summary:     events.Summary(event, maxSummary),
		Description: text,
	}
	body := map[string]fields[D]{"fields": issue}
	created, err := plugins.Post[struct{ Key string }](ctx, c.api, c.url(c.version, "issue"), body)
	if err != nil {
		return trace.Wrap(err)
	}
	if created.Key == "" {
		return c.api.Malformed()
	}
	return nil
}

// node is a part of a document in Atlassian's format. Its text is never markup.
type node struct {
	Type    string `json:"type"`
	Version int    `json:"version,omitempty"`
	Text    string `json:"text,omitempty"`
	Content []node `json:"content,omitempty"`
}

func paragraph(text string) node {
	return node{Type: "paragraph", Content: []node{{Type: "text", Text: text}}}
}

var noformatTag = regexp.MustCompile(`(?i)\{(noformat)`)

// verbatim keeps Data Center from reading users' text as wiki markup.
func verbatim(text string) string {
	return "{noformat}\n" + noformatTag.ReplaceAllString(text, "{ $1") + "\n{noformat}"
}
