package cli

import (
	"encoding/json"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

type whoamiCmd struct{ objectFormatFlag }

// whoami is the server's word on the caller, with what the command line knows.
type whoami struct {
	types.CallerInfo
	Expires   time.Time `json:"expires"`
	URL       string    `json:"url,omitempty"`
	AuthAddrs []string  `json:"auth_addrs"`
	File      string    `json:"file"`
}

var methodsInWords = map[types.SignInMethod]string{
	types.SignInPassword: "password",
	types.SignInPasskey:  "passkey",
	types.SignInSSO:      "single sign-on",
	types.SignInLink:     "link",
}

func (c *whoamiCmd) Run(s *session) error {
	api, err := s.connect(types.RoleProxy)
	if err != nil {
		return trace.Wrap(err)
	}
	who := whoami{Expires: s.caller.identity.Expires, AuthAddrs: s.caller.addrs, File: s.caller.path}
	if who.CallerInfo, err = api.GetCaller(s.ctx); err != nil {
		return trace.Wrap(err)
	}
	if s.caller.login != nil {
		who.URL = s.caller.login.URL
	}
	if c.Format == "json" {
		return trace.Wrap(json.NewEncoder(s.out).Encode(who))
	}
	line := func(label, value string) {
		if value != "" {
			s.say("%-13s %s", label+":", text.Line(value))
		}
	}
	line("Name", who.Name)
	line("Role", string(who.Role))
	line("Confined to", who.Scope.String())
	line("Signed in by", methodsInWords[who.Method])
	line("Until", formatTime(who.Expires))
	line("Web", who.URL)
	line("Auth", strings.Join(who.AuthAddrs, ", "))
	line("File", who.File)
	return nil
}
