package webhook

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/plugsafe/plugsafe/api/types"
)

// The codes in the replies of Splunk's HTTP Event Collector.
const (
	splunkSuccess        = 0
	splunkTokenDisabled  = 1
	splunkInvalidToken   = 4
	splunkIncorrectIndex = 7
	splunkChannelMissing = 10
)

// deadAddress are the statuses by which a receiver says that a secret address is wrong or revoked.
var deadAddress = []int{http.StatusForbidden, http.StatusNotFound, http.StatusGone}

// saysDuplicate matches the body of a 409 that says no more than its status, or
// that the receiver has the event.
var saysDuplicate = regexp.MustCompile(`(?i)^\W*(409)?\W*(conflict)?\W*$|^[^<]*(duplicate|already|exists|idempoten)`)

// errDuplicate is that 409.
var errDuplicate = &types.VendorError{
	Reason:  types.VendorRefused,
	Message: "The endpoint says that it has a new event already (409).",
	Hint:    "Check the address.",
	Status:  http.StatusConflict,
}

// classify knows the receivers that do not answer a wrong credential with 401.
func (s *sender) classify(reply *http.Response, body []byte, verdict *types.VendorError) *types.VendorError {
	if verdict == nil {
		return nil
	}
	status := reply.StatusCode
	code, isSplunk := splunkCode(body)
	isDatadog := strings.EqualFold(s.settings["token_header"], "DD-API-KEY")
	splunkRejects := isSplunk && (code == splunkTokenDisabled || code == splunkInvalidToken)

	switch {
	case status == http.StatusConflict && saysDuplicate.Match(body):
		return errDuplicate
	case status == http.StatusForbidden && (splunkRejects || isDatadog),
		s.hasSecretAddress() && slices.Contains(deadAddress, status):
		return s.api.Failure(types.VendorRejected, fmt.Sprintf("rejected the credential (%d)", status))
	case isSplunk && code == splunkIncorrectIndex:
		return s.api.Failure(types.VendorUnexpected, "is a Splunk whose token may not write to its index")
	case isSplunk && code == splunkChannelMissing:
		return s.api.Failure(types.VendorUnexpected, "is a Splunk that wants a channel, which format: splunk sends")
	}
	return verdict
}

func splunkCode(body []byte) (code int, isSplunk bool) {
	var reply splunkReply
	if json.Unmarshal(body, &reply) != nil || reply.Code == nil || reply.Text == "" {
		return 0, false
	}
	return *reply.Code, true
}
