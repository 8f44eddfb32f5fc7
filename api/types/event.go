package types

import "time"

// Event is one entry of the audit log. Package events names the types.
type Event struct {
	// Sequence is the event's place in the log: commit order, from 1, without
	// gaps. It is the cursor from which a follower resumes.
	Sequence int64     `json:"sequence,omitempty"`
	Type     string    `json:"event"`
	Code     string    `json:"code"`
	UID      string    `json:"uid"`
	Time     time.Time `json:"time"`
	// User is the person, or else the identity, that acted.
	User string `json:"user"`
	// Identity is the proxy that spoke for User, if one did.
	Identity   string `json:"identity,omitempty"`
	RemoteAddr string `json:"remote_addr,omitempty"`
	// Name is the resource that was acted on.
	Name       string            `json:"name"`
	Plugin     string            `json:"plugin"`
	PluginType string            `json:"plugin_type"`
	Success    bool              `json:"success"`
	Message    string            `json:"message,omitempty"`
	Details    map[string]string `json:"details,omitempty"`
}

// EventQuery searches the audit log, newest first. Empty fields match all.
type EventQuery struct {
	Page
	Plugin string
	// Type is an event type, or a prefix that ends in "*".
	Type string
	User string
	// Since is inclusive and Until exclusive.
	Since, Until time.Time
	// Partial lets Plugin, Type and User be a part of the name, in any case.
	Partial bool
	// HideRoutine leaves out the plugin manager's own reads of credentials.
	HideRoutine bool
}

// AuditReport is the outcome of verifying the audit log.
type AuditReport struct {
	// First and Last bound the sealed events that are retained.
	First int64 `json:"first"`
	Last  int64 `json:"last"`
	// Unsealed counts the events after Last.
	Unsealed int64 `json:"unsealed"`
	// Head identifies the log up to Last. Given to a later verification, it
	// shows whether the log was cut back.
	Head string `json:"head"`
	// Problems is empty if the log is intact.
	Problems []string `json:"problems"`
}
