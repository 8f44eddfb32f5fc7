package webhook

import (
	"context"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	formatSplunk = "splunk"
	maxMessage   = 2000
)

// format posts an event in one shape, and judges the reply as far as that shape tells how.
type format func(ctx context.Context, api *plugins.API, url string, event types.Event) error

// formats are by the value of the format setting.
var formats = map[string]format{
	"event":      postEvent,
	"array":      postArray,
	formatSplunk: postToSplunk,
	"elastic":    postToElastic,
}

func formatOf(settings map[string]string) format {
	if chosen, isSet := formats[settings["format"]]; isSet {
		return chosen
	}
	// Azure Monitor can answer any other shape with a success, and store nothing.
	if strings.Contains(settings["api_endpoint"], "/dataCollectionRules/") {
		return postArray
	}
	return postEvent
}

func postEvent(ctx context.Context, api *plugins.API, url string, event types.Event) error {
	_, err := plugins.Post[struct{}](ctx, api, url, event)
	return trace.Wrap(err)
}

func postArray(ctx context.Context, api *plugins.API, url string, event types.Event) error {
	_, err := plugins.Post[struct{}](ctx, api, url, []types.Event{event})
	return trace.Wrap(err)
}

type splunkEvent struct {
	// Time is in seconds since 1970.
	Time  float64     `json:"time"`
	Event types.Event `json:"event"`
}

type splunkReply struct {
	Text string `json:"text"`
	Code *int   `json:"code"`
}

func postToSplunk(ctx context.Context, api *plugins.API, url string, event types.Event) error {
	body := splunkEvent{Time: float64(event.Time.UnixMilli()) / 1000, Event: event}
	reply, err := plugins.Post[splunkReply](ctx, api, url, body)
	if err != nil {
		return trace.Wrap(err)
	}
	if reply.Code == nil || *reply.Code != splunkSuccess {
		return api.Malformed()
	}
	return nil
}

// elasticDocument has the event under a field of its own. Elastic's templates for
// logs take "event" and "user" for objects, and would refuse our text there.
type elasticDocument struct {
	Timestamp time.Time   `json:"@timestamp"`
	Message   string      `json:"message"`
	Event     types.Event `json:"plugsafe"`
}

func postToElastic(ctx context.Context, api *plugins.API, url string, event types.Event) error {
	type indexed struct {
		ID     string `json:"_id"`
		Result string `json:"result"`
	}
	document := elasticDocument{Timestamp: event.Time, Message: events.Summary(event, maxMessage), Event: event}
	reply, err := plugins.Post[indexed](ctx, api, url, document)
	if err != nil {
		return trace.Wrap(err)
	}
	if reply.ID == "" && reply.Result != "created" {
		return api.Malformed()
	}
	return nil
}
