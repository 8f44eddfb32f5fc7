// Package integration tests the command from outside, as real processes.
package integration
