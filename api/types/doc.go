// Package types holds Plugsafe's resources as plain structs, their validation
// and the errors that the API returns.
//
// Validation runs when a resource is written, never when it is read, so a
// stricter rule cannot make a stored record unreadable.
package types
