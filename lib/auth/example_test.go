package auth_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/exampleserver"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/events"
)

// A host's event goes in the audit log. The notifying plugins deliver it if their
// events setting names it.
func ExampleServer_EmitEvent() {
	example := exampleserver.Start()
	defer example.Stop()
	server := example.Auth // It stands for what auth.New returned.
	ctx := context.Background()

	err := server.EmitEvent(ctx, types.Event{
		Type:    "access_request.create",
		User:    "requester",
		Name:    "production-db",
		Message: "for an hour",
		Success: true,
	})
	if err != nil {
		log.Panic(err)
	}

	api := server.WithRoles(auth.Caller{Name: "host", Role: types.RoleProxy})
	found, _, err := api.SearchEvents(ctx, types.EventQuery{Type: "access_request.*"})
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(events.Summary(found[0], 100))
	// Output: access_request.create production-db by requester: for an hour
}

// A host receives the audit log in process, from a cursor that it keeps.
func ExampleServer_WithRoles() {
	example := exampleserver.Start()
	defer example.Stop()
	server := example.Auth // It stands for what auth.New returned.
	ctx, stop := context.WithCancel(context.Background())
	defer stop()

	var cursor int64
	api := server.WithRoles(auth.Caller{Name: "host", Role: types.RoleProxy})
	err := api.FollowEvents(ctx, cursor, func(event types.Event) error {
		fmt.Println(event.Sequence, event.Type, event.Name)
		cursor = event.Sequence
		if event.Type == events.IdentityIssue {
			stop() // A real host follows until it shuts down.
		}
		return nil
	})
	if !errors.Is(err, context.Canceled) {
		log.Panic(err)
	}
	// Output:
	// 1 plugin.create crm
	// 2 plugin.credentials.create crm-1
	// 3 identity.issue automation
}
