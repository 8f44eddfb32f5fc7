package cli

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
)

type checkCmd struct {
	pluginArg
	formatFlag
}

type checkRow struct {
	types.CredentialCheck
	Works bool `json:"works"`
	// InUse is as of before the check.
	InUse bool `json:"in_use"`
}

func (c *checkCmd) Run(s *session) error {
	api, err := s.connect(types.RoleProxy)
	if err != nil {
		return trace.Wrap(err)
	}
	plugin, err := api.GetPlugin(s.ctx, c.Plugin)
	if err != nil {
		return trace.Wrap(err)
	}
	s.spinner.await("Trying the credentials of " + c.Plugin + " with the vendor")
	checks, err := api.CheckPlugin(s.ctx, c.Plugin)
	if errors.Is(err, context.Canceled) {
		return hint.Add(err, "A check changes no credential.")
	}
	if err != nil {
		return trace.Wrap(err)
	}

	rows := make([]checkRow, len(checks))
	for i, check := range checks {
		isInUse := check.Credential == plugin.Status.Credential
		rows[i] = checkRow{CredentialCheck: check, Works: check.Works(), InUse: isInUse}
	}
	err = show(s, c.Format, rows, table[checkRow]{
		header: "CREDENTIAL\tIN USE\tRESULT\tMESSAGE",
		row: func(r checkRow) []string {
			result := cmp.Or(string(r.Reason), "works")
			return []string{cmp.Or(r.Credential, "(OAuth)"), yesIf(r.InUse), result, r.Message}
		},
	})
	if failed := len(slices.DeleteFunc(checks, types.CredentialCheck.Works)); err == nil && failed > 0 {
		return trace.Errorf("%d of the %d credentials of %s failed the check", failed, len(rows), c.Plugin)
	}
	return trace.Wrap(err)
}
