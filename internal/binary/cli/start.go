package cli

import (
	"io"
	"os"
	"slices"
	"time"

	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"
	"github.com/sirupsen/logrus"

	"github.com/plugsafe/plugsafe/internal/binary/builtin"
	"github.com/plugsafe/plugsafe/internal/binary/daemon"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

type startCmd struct {
	Roles                  []string `help:"What to run: auth, proxy or both." enum:"auth,proxy" default:"auth,proxy"`
	WebAddr                string   `help:"Where the web pages listen." default:"127.0.0.1:3080"`
	WebURL                 string   `help:"The address at which people reach the web pages." placeholder:"URL"`
	WebCertFile            string   `help:"The web pages' certificate." type:"path" placeholder:"FILE" predictor:"file"`
	WebKeyFile             string   `help:"That certificate's key." type:"path" placeholder:"FILE" predictor:"file"`
	WebBehindTLSTerminator bool     `help:"Serve plain HTTP to a TLS terminator, and trust its X-Forwarded-For."`
	PublicAuthAddr         []string `help:"Where people's machines reach the auth servers after 'plugsafe login', if not at --auth-addr." placeholder:"HOST:PORT"`
	SSOFile                string   `help:"A YAML file that describes a provider of single sign-on (OpenID Connect)." name:"sso-file" type:"path" placeholder:"FILE" predictor:"file"`
	NoPasswords            bool     `help:"Turn passwords off. Single sign-on, passkeys and an admin's links remain."`
	RequirePasskeys        bool     `help:"Have every local user add a passkey before they can do anything else."`
	DiagAddr               string   `help:"Where to serve /healthz, /readyz and /metrics." placeholder:"HOST:PORT"`
	storeFlags
	outboundFlags
	OAuthAppsFile        string   `help:"A YAML file with the client ID and secret of the Slack app." name:"oauth-apps-file" type:"path" placeholder:"FILE" predictor:"file"`
	AllowLoopbackPlugins bool     `help:"Let plugins call loopback addresses, over plain HTTP too. For demos and tests."`
	AuditMaxAge          duration `help:"How long audit events are kept." default:"365d"`
	AuditMaxSize         byteSize `help:"How large the audit log may grow." default:"256MiB"`
	LogLevel             string   `help:"One of debug, info, warn and error." enum:"debug,info,warn,error" default:"info"`
	LogFormat            string   `help:"One of text and json." enum:"text,json" default:"text"`
}

func (c *startCmd) Run(s *session) error { return s.blameConfig(c.start(s)) }

func (c *startCmd) start(s *session) (err error) {
	cfg := daemon.Config{
		Auth:         slices.Contains(c.Roles, "auth"),
		Proxy:        slices.Contains(c.Roles, "proxy"),
		AuthAddrs:    s.AuthAddr,
		IdentityFile: s.Identity,
		DiagAddr:     c.DiagAddr,
		Web: daemon.Web{
			Addr:                c.WebAddr,
			URL:                 c.WebURL,
			CertFile:            c.WebCertFile,
			KeyFile:             c.WebKeyFile,
			BehindTLSTerminator: c.WebBehindTLSTerminator,
			AuthAddrs:           c.PublicAuthAddr,
		},
		Types:         builtin.Types(),
		AuditMaxAge:   time.Duration(c.AuditMaxAge),
		AuditMaxBytes: int64(c.AuditMaxSize),
		Clock:         clockwork.NewRealClock(),
		Log:           newLog(s.err, c.LogLevel, c.LogFormat),
		Out:           s.out,
	}
	if !cfg.Auth && !cfg.Proxy {
		return wrongUsage("--roles needs auth, proxy or both")
	}
	if cfg.Store, err = c.store(s); err != nil {
		return trace.Wrap(err)
	}
	if cfg.Outbound, err = c.outbound(cfg.Log); err != nil {
		return trace.Wrap(err)
	}
	if c.AllowLoopbackPlugins {
		cfg.Network = plugins.NetworkAllowLoopback
	}
	if c.OAuthAppsFile != "" && cfg.Auth {
		if cfg.OAuthApps, err = s.readOAuthApps(c.OAuthAppsFile); err != nil {
			return trace.Wrap(err)
		}
	}
	if cfg.SignIn, err = c.signIn(s, cfg.Auth, cfg.Log); err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(daemon.Run(s.ctx, cfg))
}

func (c *startCmd) signIn(s *session, runsAuth bool, log *logrus.Logger) (cfg auth.SignInConfig, err error) {
	if !runsAuth {
		if c.SSOFile != "" || c.NoPasswords || c.RequirePasskeys {
			log.Warn("A proxy alone ignores --sso-file, --no-passwords and --require-passkeys. " +
				"Give them to the auth servers.")
		}
		return cfg, nil
	}
	cfg = auth.SignInConfig{DisablePasswords: c.NoPasswords, RequirePasskeys: c.RequirePasskeys}
	if c.SSOFile == "" {
		return cfg, nil
	}
	if cfg.SSO, err = s.readSSO(c.SSOFile); err != nil {
		return cfg, trace.Wrap(err)
	}
	if info, err := os.Stat(c.SSOFile); err == nil && info.Mode()&0o004 != 0 && !cfg.SSO.ClientSecret.IsZero() {
		log.Warnf("%s holds a client secret, and everyone on this machine may read it.", c.SSOFile)
	}
	return cfg, nil
}

func newLog(w io.Writer, level, format string) *logrus.Logger {
	log := logrus.New()
	log.SetOutput(w)
	if parsed, err := logrus.ParseLevel(level); err == nil {
		log.SetLevel(parsed)
	}
	log.SetFormatter(&logrus.TextFormatter{FullTimestamp: true})
	if format == "json" {
		log.SetFormatter(new(logrus.JSONFormatter))
	}
	return log
}
