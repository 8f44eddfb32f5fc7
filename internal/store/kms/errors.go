package kms

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// refusal is an answer of the plugin that may be about the key and may be about the KMS.
// It is an outage until more is known.
type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

func isRefusal(err error) bool {
	_, ok := errors.AsType[refusal](err)
	return ok
}

func outage(socket, why string) error {
	return &keyring.OutageError{Message: fmt.Sprintf("the KMS at %s is unavailable: %s", socket, why)}
}

func mismatch(sealedBy, present string) error {
	if sealedBy == present {
		return &keyring.MismatchError{Why: fmt.Sprintf(
			"the KMS works, but its key %s is not the one of that ID that sealed it", quote(present))}
	}
	return &keyring.MismatchError{Why: fmt.Sprintf(
		"the KMS works, with the key %s, but it was sealed by %s", quote(present), quote(sealedBy))}
}

// quote is for the plugin's own words.
func quote(words string) string { return strconv.Quote(text.Clip(words, 300)) }

// explain names the cause of a call that failed to do what.
func explain(socket, what string, err error) error {
	failure := status.Convert(err)
	answer := outage(socket, fmt.Sprintf("it failed to %s, and says %s", what, quote(failure.Message())))
	switch failure.Code() {
	case codes.DeadlineExceeded:
		return outage(socket, "it did not answer in time")
	case codes.Unimplemented:
		return outage(socket, "what listens there does not speak the KMS v2 protocol")
	case codes.Unavailable:
		if why := socketFault(socket, failure.Message()); why != "" {
			return outage(socket, why)
		}
		return answer
	case codes.ResourceExhausted, codes.Canceled:
		return answer
	}
	return refusal{answer}
}

// socketFault goes by gRPC's words, as it keeps nothing else of a failure to connect.
func socketFault(socket, words string) string {
	if !strings.HasPrefix(words, "connection error") {
		return ""
	}
	info, err := os.Stat(socket)
	switch {
	case strings.Contains(words, "permission denied"):
		return "this user may not open the socket"
	case strings.Contains(words, "invalid argument"):
		return "the path is too long for a socket"
	case strings.Contains(words, "no such file"):
		return "there is no such socket"
	case err == nil && info.Mode().Type() != os.ModeSocket:
		return "that is not a socket"
	case strings.Contains(words, "connection refused"):
		return "nothing listens on the socket"
	}
	return "what listens there does not answer in gRPC"
}
