package types

import (
	"fmt"
	"time"

	"github.com/gravitational/trace"
)

// FieldError is bad input in one field. It never quotes the value, and
// trace.IsBadParameter is true of it.
type FieldError struct {
	// Field is the path in the resource document, such as "metadata.name". In a
	// [PluginRequest] a credential's fields start with "credentials[N].".
	Field string
	// Message completes a sentence that starts with the field's name.
	Message string
}

// BadField returns a [*FieldError].
func BadField(field, format string, args ...any) error {
	return &FieldError{Field: field, Message: fmt.Sprintf(format, args...)}
}

func (e *FieldError) Error() string { return e.Field + " " + e.Message }

// Unwrap gives the error its trace kind.
func (e *FieldError) Unwrap() error { return &trace.BadParameterError{Message: e.Error()} }

// VendorReason says why a call to a vendor failed, which decides what happens next.
type VendorReason string

const (
	// VendorRejected means that the credential is wrong, expired or revoked. It
	// is the only reason that makes a plugin fall back to an older credential.
	VendorRejected VendorReason = "rejected"
	// VendorForbidden means that the credential is valid and lacks a permission.
	VendorForbidden VendorReason = "forbidden"
	// VendorUnreachable is an outage, a network fault or a rate limit.
	VendorUnreachable VendorReason = "unreachable"
	// VendorRefused means that the vendor objects to this request, and may accept others.
	VendorRefused VendorReason = "refused"
	// VendorUnexpected is any other failure, most often a wrong setting.
	VendorUnexpected VendorReason = "unexpected"
)

// VendorError is a failed call to a vendor. Vendors echo secrets, so its text
// must be the plugin type's own and never a part of the reply.
// trace.IsBadParameter is true of it.
type VendorError struct {
	Reason  VendorReason
	Message string
	// Hint says what to do about it.
	Hint string
	// Status is the HTTP status of the reply, if there was one.
	Status int
	// RetryAfter is the wait that the vendor asked for, if any.
	RetryAfter time.Duration
}

func (e *VendorError) Error() string { return e.Message }

// Unwrap gives the error its trace kind.
func (e *VendorError) Unwrap() error { return &trace.BadParameterError{Message: e.Message} }
