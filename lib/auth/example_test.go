package auth_test

import (
	"context"
	"fmt"
	"log"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/auth"
)

// server stands for what auth.New returned.
var server *auth.Server

// The notifying plugins deliver a host's event if their events setting names it.
func ExampleServer_EmitEvent() {
	err := server.EmitEvent(context.Background(), types.Event{
		Type: "access_request.create", User: "requester", Name: "production-db", Message: "for an hour", Success: true,
	})
	if err != nil {
		log.Fatal(err)
	}
}

// A host receives the audit log in process, from a cursor that it keeps.
func ExampleServer_WithRoles() {
	var cursor int64
	api := server.WithRoles(auth.Caller{Name: "host", Role: types.RoleProxy})
	log.Fatal(api.FollowEvents(context.Background(), cursor, func(event types.Event) error {
		fmt.Println(event.Type, event.User)
		cursor = event.Sequence
		return nil
	}))
}
