package plugins

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// Failure returns an error whose message is the vendor's name and then what,
// which must not come from a reply.
func (a *API) Failure(reason types.VendorReason, what string) *types.VendorError {
	hints := map[types.VendorReason]string{
		types.VendorRejected:    cmp.Or(a.RejectedHint, "Create a new credential and try again."),
		types.VendorForbidden:   cmp.Or(a.ForbiddenHint, "Grant the credential the permission."),
		types.VendorUnreachable: "Check the address and the network, or try again later.",
		types.VendorUnexpected:  "Check the plugin's settings.",
		types.VendorRefused:     "Check that the plugin's settings fit what it expects.",
	}
	return &types.VendorError{Reason: reason, Message: a.Vendor + " " + what + ".", Hint: hints[reason]}
}

// Malformed is the failure for a reply that is not what the vendor documents.
func (a *API) Malformed() *types.VendorError {
	return a.Failure(types.VendorUnexpected, "sent a reply that is not what its API should send")
}

// verdict is nil for a success.
func (a *API) verdict(reply *http.Response, body []byte, want expectation) *types.VendorError {
	var failure *types.VendorError
	reason, what := meaning(reply.StatusCode)
	switch {
	case reason == "":
		failure = a.judgeSuccess(reply, body, want)
	case reason == types.VendorForbidden && isWebPage(reply.Header, body):
		failure = a.blockedByGateway(reply)
	default:
		failure = a.Failure(reason, fmt.Sprintf("%s (%d)", what, reply.StatusCode))
		failure.Status = reply.StatusCode
		failure.RetryAfter = a.retryAfter(reply.Header)
	}
	if reply.StatusCode == http.StatusTooManyRequests {
		failure.Hint = "Try again later."
	}
	if a.Classify != nil {
		return a.Classify(reply, body, failure)
	}
	return failure
}

func meaning(status int) (types.VendorReason, string) {
	switch {
	case status >= 200 && status < 300:
		return "", ""
	case status == http.StatusUnauthorized:
		return types.VendorRejected, "rejected the credential"
	case status == http.StatusForbidden:
		return types.VendorForbidden, "says that the credential lacks a permission"
	case status == http.StatusTooManyRequests:
		return types.VendorUnreachable, "is unreachable for now: it is limiting our rate"
	case status >= 500, status == http.StatusRequestTimeout:
		return types.VendorUnreachable, "is unreachable: it answered with an error"
	case status == http.StatusBadRequest, status == http.StatusConflict,
		status == http.StatusRequestEntityTooLarge, status == http.StatusUnprocessableEntity:
		return types.VendorRefused, "refused the request"
	}
	return types.VendorUnexpected, "gave an unexpected answer"
}

func (a *API) retryAfter(header http.Header) time.Duration {
	value := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 31); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if at, err := http.ParseTime(value); err == nil {
		return max(at.Sub(a.Env.Clock.Now()), 0)
	}
	return 0
}

// transportFailure drops the text of net/http, which can quote the peer.
func (a *API) transportFailure(ctx context.Context, err error) error {
	if errors.Is(ctx.Err(), context.Canceled) {
		return trace.Wrap(ctx.Err())
	}
	if failure, ok := errors.AsType[*types.VendorError](err); ok {
		return failure
	}
	return a.Failure(types.VendorUnreachable, "is unreachable: the exchange broke off")
}
