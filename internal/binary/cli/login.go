package cli

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/binary/profile"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/signin/handover"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// loginPatience is how long a person has to sign in and confirm.
const loginPatience = 10 * time.Minute

type loginCmd struct {
	URL          string `arg:"" optional:"" help:"The address of the web pages. By default that of your last login."`
	NoBrowser    bool   `help:"Only print the link. Open it on this machine, or on one that forwards the callback port to it."`
	CallbackPort uint16 `help:"The port of 127.0.0.1 to which the browser returns. By default any free one." placeholder:"PORT"`
}

func (c *loginCmd) Run(s *session) error {
	earlier, _ := profile.Read() // A damaged one is about to be replaced.
	proxy, err := c.findProxy(s, earlier)
	if err != nil {
		return trace.Wrap(err)
	}
	if err := profile.Prepare(); err != nil {
		return trace.Wrap(err)
	}
	login, err := c.obtain(s, proxy)
	if err != nil {
		return trace.Wrap(err)
	}
	api, err := s.dial(s.loginCaller(login))
	if err != nil {
		return trace.Wrap(err)
	}
	who, err := api.GetCaller(s.ctx)
	if err != nil {
		return hint.Add(err, "%s", reachAuthServer)
	}
	if err := profile.Write(login); err != nil {
		return trace.Wrap(err)
	}
	if earlier != nil {
		_ = s.endLogin(earlier) // Its key is gone either way.
	}
	s.say("Signed in to %s as %s, an %s, until %s.",
		login.URL, text.Line(who.Name), text.Line(string(who.Role)), formatTime(login.Identity.Expires))
	if s.Identity != "" {
		s.note("warning: commands use the identity %s in place of this login, for as long as it is set.", s.Identity)
	}
	return nil
}

const reachAuthServer = "Commands call the auth server, so its port must be open to this machine. " +
	"If it has another address from here, give that with --auth-addr, " +
	"or have the server started with --public-auth-addr."

func (c *loginCmd) findProxy(s *session, earlier *profile.Login) (*handover.Proxy, error) {
	address := c.URL
	if address == "" && earlier != nil {
		address = earlier.URL
	}
	if address == "" {
		return nil, hint.Add(trace.BadParameter("there is no earlier login to take the address from"),
			"Give that of the web pages, as in 'plugsafe login https://plugsafe.example.com'.")
	}
	proxy, err := handover.NewProxy(address)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	err = proxy.Probe(s.ctx)
	if refused, ok := errors.AsType[*tls.CertificateVerificationError](err); ok && isOfAuthServer(refused) {
		return nil, hint.Add(trace.BadParameter("%s is the auth server's port", proxy.URL),
			"Give the address of the web pages, which by default have port 3080.")
	}
	if _, untrusted := errors.AsType[x509.UnknownAuthorityError](err); untrusted {
		return nil, hint.Add(err, "For a private CA, name its certificate in SSL_CERT_FILE.")
	}
	return proxy, hint.Add(err, "Give the address that you open in the browser, and not the auth server's.")
}

func isOfAuthServer(refused *tls.CertificateVerificationError) bool {
	return refused.UnverifiedCertificates[0].Subject.CommonName == pki.ServerName
}

// obtain makes a key, and has the person get it a certificate.
func (c *loginCmd) obtain(s *session, proxy *handover.Proxy) (*profile.Login, error) {
	login := &profile.Login{URL: proxy.URL}
	certify := func(ctx context.Context, req types.IdentityRequest) ([]byte, error) {
		code, err := c.awaitCode(s, proxy, req.PublicKey)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		result, err := proxy.Trade(ctx, code, req.PublicKey)
		login.AuthAddrs = result.AuthAddrs
		return []byte(result.Certificates), trace.Wrap(err)
	}
	bundle, err := pki.Request(s.ctx, certify, types.IdentityRequest{})
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if len(s.AuthAddr) > 0 {
		login.AuthAddrs = s.AuthAddr
	}
	if len(login.AuthAddrs) == 0 {
		return nil, hint.Add(trace.Errorf("%s does not say where its auth server is", proxy.URL),
			"Give that with --auth-addr.")
	}
	login.PEM = string(bundle)
	login.Identity, err = pki.ParseIdentity(bundle)
	return login, trace.Wrap(err)
}

func (c *loginCmd) awaitCode(s *session, proxy *handover.Proxy, publicKey []byte) (types.Secret, error) {
	listener, err := handover.Listen(s.ctx, c.CallbackPort, publicKey)
	if err != nil {
		return types.Secret{}, hint.Add(err, "Give a free port with --callback-port, or leave that out.")
	}
	defer listener.Close()
	link := listener.Link(proxy)
	s.note("Sign in and confirm in a browser on this machine:\n  %s", link)
	s.note("The page must show the code %s.", listener.Mark())
	if !c.NoBrowser && openBrowser(link) != nil {
		s.note("No browser could be started, so open the link yourself.")
	}

	ctx, cancel := context.WithTimeout(s.ctx, loginPatience)
	defer cancel()
	code, err := listener.Wait(ctx)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return code, hint.Add(trace.Errorf("no browser came back within ten minutes"),
			"If it runs on another machine, choose a --callback-port and forward that with ssh -L.")
	case errors.Is(err, context.Canceled):
		return code, hint.Add(err, "Nothing was changed.")
	}
	return code, trace.Wrap(err)
}

// openBrowser does not wait, as the program may be the browser itself.
func openBrowser(link string) error {
	program := "xdg-open"
	if runtime.GOOS == "darwin" {
		program = "open"
	}
	command := strings.Fields(os.Getenv("BROWSER"))
	if len(command) == 0 {
		command = []string{program}
	}
	return exec.CommandContext(context.Background(), command[0], append(command[1:], link)...).Start()
}

func loginAgain(login *profile.Login) string {
	return "Run 'plugsafe login " + login.URL + "', or 'plugsafe logout' to do without one."
}
