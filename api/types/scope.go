package types

import (
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// Scope confines an editor or an auditor to the plugins that carry all of Labels,
// with their credentials, inventory and audit events. A nil *Scope does not confine.
type Scope struct {
	Labels map[string]string `json:"labels"`
}

// Admits reports whether a plugin with the given labels is in the scope. A scope
// without labels admits none.
func (s *Scope) Admits(labels map[string]string) bool {
	return s == nil || MatchLabels(labels, s.Labels)
}

// Check refuses a scope that no plugin could be in.
func (s *Scope) Check() error {
	switch {
	case s == nil:
		return nil
	case len(s.Labels) == 0:
		return BadField("labels", "must hold at least one label")
	}
	return checkLabels("labels", s.Labels, "")
}

// String lists the labels, as in "env=prod, team=it".
func (s *Scope) String() string {
	if s == nil {
		return ""
	}
	return text.Pairs(s.Labels)
}
