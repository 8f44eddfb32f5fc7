package cli

import (
	"encoding/json"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
)

type auditVerifyCmd struct {
	Head string `help:"The head that an earlier run printed, to detect a log that was cut back." placeholder:"HEAD"`
	objectFormatFlag
}

func (c *auditVerifyCmd) Run(s *session) error {
	api, err := s.connect(types.RoleProxy)
	if err != nil {
		return trace.Wrap(err)
	}
	report, err := api.VerifyEvents(s.ctx, strings.TrimSpace(c.Head))
	if err != nil {
		return trace.Wrap(err)
	}
	switch {
	case c.Format == "json":
		report.Problems = append([]string{}, report.Problems...)
		if err := json.NewEncoder(s.out).Encode(report); err != nil {
			return trace.Wrap(err)
		}
	case len(report.Problems) == 0:
		s.say("Events %d to %d are intact. %d later ones are not sealed yet.\nHead: %s",
			report.First, report.Last, report.Unsealed, report.Head)
	default:
		s.say("%s", strings.Join(report.Problems, "\n"))
	}
	if len(report.Problems) > 0 {
		return hint.Add(trace.Errorf("the audit log was tampered with or damaged"),
			"Someone or something can write to etcd directly. Compare with a backup.")
	}
	return nil
}
