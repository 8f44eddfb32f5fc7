package cli

import (
	"cmp"
	"context"
	"errors"
	"os"
	"regexp"
	"strings"
	"syscall"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/store/embedded"
	"github.com/plugsafe/plugsafe/internal/util/files"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// exit is for a failure that leaves no way to stop in order.
func (s *session) exit(err error) {
	s.report(err)
	os.Exit(1)
}

// dialingPreamble is what gRPC wraps around the reason why it could not connect.
var dialingPreamble = regexp.MustCompile(
	`connection error: desc = "transport: Error while dialing: dial tcp \S*: (?:connect: )?([^"]*)"`)

func (s *session) report(err error) {
	message, next := trace.UserMessage(err), hint.Of(err)
	if failure, ok := errors.AsType[*types.VendorError](err); ok {
		message += " Nothing was saved."
		next = cmp.Or(next, failure.Hint)
		if failure.Reason == types.VendorUnreachable || failure.Reason == types.VendorRefused {
			next += " To store the credential untried, add --no-check."
		}
	}
	if errors.Is(err, context.Canceled) {
		message = "interrupted"
	}
	if isOfAnotherCA(err) && s.caller.path != "" {
		message = "the auth server's certificate is not from the CA in " + s.caller.path
	}
	message = dialingPreamble.ReplaceAllString(message, "$1")
	if located, isOfConfig := s.locateInConfig(message); isOfConfig {
		message = located
		if next == usageHint {
			next = "Correct that line. 'plugsafe start --help' says what each setting takes."
		}
	}
	s.note("error: %s", text.Line(message))
	if next = cmp.Or(next, s.usualHint(err)); next != "" {
		s.note("hint: %s", text.Line(next))
	}
}

func (s *session) usualHint(err error) string {
	_, badField := errors.AsType[*types.FieldError](err)
	_, badPath := errors.AsType[*os.PathError](err)
	_, isUsage := errors.AsType[usageError](err)
	switch {
	case isUsage:
		return usageHint
	case errors.Is(err, syscall.ENOSPC):
		return "The disk is full. Free some room on it."
	case isKMSOutage(err):
		return "Nothing is lost. See that the KMS plugin runs and reaches its KMS, and run the command again."
	case strings.Contains(err.Error(), "root key no longer opens"):
		return "Its keys were rotated before it had the new root key. Until then, call another server."
	case isOfAnotherCA(err) && s.caller.login != nil:
		return "The server's CA has been replaced. " + loginAgain(s.caller.login)
	case isOfAnotherCA(err):
		return "The identity is from another store, or from a CA that has been replaced. " +
			"An administrator can issue a new one with 'plugsafe identities issue'."
	case trace.IsConnectionProblem(err) && s.caller.login != nil:
		return "Check that the auth server of " + s.caller.login.URL + " runs, and that this machine reaches it."
	case trace.IsConnectionProblem(err) && s.Identity == "" && files.CheckRoom(s.DataDir, embedded.RoomToStart) != nil:
		return "The disk that holds " + s.DataDir + " is nearly full. Free some room, and start the server again."
	case badPath:
		return "Check the path and its permissions."
	case errors.Is(err, context.Canceled):
		return "A write that was under way may have been applied; 'plugsafe audit' shows."
	case trace.IsConnectionProblem(err):
		return "Check that the server runs ('plugsafe start') " +
			"and that --data-dir, or --auth-addr and --identity, are its own."
	case trace.IsAccessDenied(err):
		return s.denialHint(err.Error())
	case trace.IsCompareFailed(err):
		return "Read the present state with 'plugsafe get', and make the change again."
	case isStoreFull(err):
		return "Run 'plugsafe store recover'."
	case trace.IsLimitExceeded(err) && strings.Contains(err.Error(), "the disk that holds"):
		return "The server takes writes again as soon as there is room."
	case trace.IsNotFound(err) && strings.Contains(err.Error(), "is confined"):
		return "List what this identity sees with 'plugsafe get plugins'."
	case trace.IsNotFound(err):
		return "List what exists with 'plugsafe get', 'plugsafe users ls' or 'plugsafe identities ls'."
	case badField, trace.IsBadParameter(err), trace.IsLimitExceeded(err):
		return "Correct that and run the command again."
	}
	return ""
}

// mayRunAgain adds a hint to the error of a command that is safe to repeat, if it was interrupted.
func (s *session) mayRunAgain(err error) error {
	wasInterrupted := trace.IsConnectionProblem(err) || s.ctx.Err() != nil
	if wasInterrupted && !isKMSOutage(err) && !isOfAnotherCA(err) {
		return hint.Add(err, "Nothing is lost. Run the command again to resume.")
	}
	return trace.Wrap(err)
}

// isKMSOutage goes by the server's words, as that is one connection problem among others.
func isKMSOutage(err error) bool {
	return trace.IsConnectionProblem(err) && strings.Contains(err.Error(), "the KMS at ")
}

// isOfAnotherCA goes by the words of crypto/x509, as gRPC keeps nothing else of a failed handshake.
func isOfAnotherCA(err error) bool {
	return trace.IsConnectionProblem(err) && strings.Contains(err.Error(), "signed by unknown authority")
}

// denialHint goes by the server's words, as its denials are all of one kind.
func (s *session) denialHint(message string) string {
	switch login := s.caller.login; {
	case login != nil && strings.HasPrefix(message, "the login of"):
		return loginAgain(login)
	case login != nil:
		return "'plugsafe whoami' shows your role. An editor can change plugins, and an auditor only reads."
	case strings.Contains(message, "was revoked"):
		return "An administrator can issue a new one with 'plugsafe identities issue'. " +
			"A running server renews its own within a minute."
	case strings.Contains(message, "confined"):
		return "'plugsafe whoami' shows the labels of this identity."
	}
	return "Writing needs an identity with the role editor or proxy, " +
		"and administration one with the role admin. See 'plugsafe identities'."
}
