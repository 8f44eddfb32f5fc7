package jamf

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// authorization is what Jamf says of a session.
type authorization struct {
	Account struct {
		PrivilegeSet     string              `json:"privilegeSet"`
		PrivilegesBySite map[string][]string `json:"privilegesBySite"`
	} `json:"account"`
	Groups []struct {
		Privileges []string `json:"privileges"`
	} `json:"accountGroups"`
}

// lacks is false in doubt: a reply that lists no privilege at all proves nothing.
func (a authorization) lacks(privilege string) bool {
	var held []string
	for _, atSite := range a.Account.PrivilegesBySite {
		held = append(held, atSite...)
	}
	for _, group := range a.Groups {
		held = append(held, group.Privileges...)
	}
	hasAll := a.Account.PrivilegeSet == "ADMINISTRATOR"
	return len(held) > 0 && !hasAll && !slices.Contains(held, privilege)
}

// requirePrivileges logs in, and names the first of them that is known to be missing.
func (c *client) requirePrivileges(ctx context.Context, privileges ...string) error {
	session, _, err := plugins.Get[authorization](ctx, c.api, c.base+"/v1/auth")
	if failure, ok := errors.AsType[*types.VendorError](err); ok && failure.Status == http.StatusForbidden {
		return nil // It may not ask, which says nothing of the other privileges.
	}
	if err != nil {
		return trace.Wrap(err)
	}
	if i := slices.IndexFunc(privileges, session.lacks); i >= 0 {
		return c.api.Failure(types.VendorForbidden, "says that the credential lacks the privilege "+privileges[i])
	}
	return nil
}

// beforeSending is for a failure in what precedes the request that rotates. Its 4xx
// status tells the manager that Jamf did nothing, so that it need not find that out.
func beforeSending(err error) error {
	failure, ok := errors.AsType[*types.VendorError](err)
	if !ok {
		return trace.Wrap(err)
	}
	harmless := *failure
	harmless.Status = http.StatusFailedDependency
	return &harmless
}
