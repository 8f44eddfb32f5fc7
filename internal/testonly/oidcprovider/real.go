// Package oidcprovider has two providers of OpenID Connect for tests: the npm package
// oidc-provider, and a stand-in that can send what a good provider never would.
package oidcprovider

import (
	"bufio"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/internal/util/files"
	"github.com/plugsafe/plugsafe/lib/auth"
)

// The one app that both providers know.
const (
	ClientID     = "plugsafe-console"
	ClientSecret = "CANARYBIRD client/secret+1"
)

// Config maps the groups "editors" and "auditors" of the provider at issuer.
func Config(issuer string) *auth.SSOConfig {
	return &auth.SSOConfig{
		Issuer:       issuer,
		ClientID:     ClientID,
		ClientSecret: types.NewSecret(ClientSecret),
		Title:        "Acme ID",
		Scopes:       []string{"groups"},
		Editors:      []string{"editors"},
		Auditors:     []string{"auditors"},
	}
}

// Real is a running oidc-provider. Its pages take any password.
type Real struct {
	Issuer   string
	t        testing.TB
	path     string
	settings settings
}

type settings struct {
	ClientID     string             `json:"client_id"`
	ClientSecret string             `json:"client_secret"`
	RedirectURL  string             `json:"redirect_url"`
	UserinfoOnly bool               `json:"userinfo_only"`
	Accounts     map[string]account `json:"accounts"`
}

type account struct {
	Email    string   `json:"email"`
	Verified bool     `json:"email_verified"`
	Groups   []string `json:"groups"`
}

// Start runs it until the test ends. With userinfoOnly, its ID tokens have no address and no groups.
func Start(t testing.TB, redirectURL string, userinfoOnly bool) *Real {
	_, thisFile, _, _ := runtime.Caller(0)
	dir := filepath.Dir(thisFile)
	node := testkit.Program(t, "node")
	if _, err := os.Stat(filepath.Join(dir, "node_modules", "oidc-provider")); err != nil {
		require.NotEqual(t, "true", os.Getenv("CI"), "CI needs make provider")
		t.Skip("oidc-provider is not installed; run make provider")
	}
	p := &Real{t: t, path: filepath.Join(t.TempDir(), "settings.json"), settings: settings{
		ClientID:     ClientID,
		ClientSecret: ClientSecret,
		RedirectURL:  redirectURL,
		UserinfoOnly: userinfoOnly,
		Accounts:     map[string]account{},
	}}
	p.save()

	var complaints testkit.Buffer
	cmd := exec.CommandContext(t.Context(), node, filepath.Join(dir, "provider.js"), p.path)
	cmd.Stderr = &complaints
	_, err := cmd.StdinPipe()
	require.NoError(t, err)
	out, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if issuer, ok := strings.CutPrefix(lines.Text(), "issuer "); ok {
			p.Issuer = issuer
			return p
		}
	}
	t.Fatalf("oidc-provider did not start: %s", complaints.String())
	return nil
}

// SetAccount adds or changes the account with which subject signs in.
func (p *Real) SetAccount(subject, email string, groups ...string) {
	p.settings.Accounts[subject] = account{Email: email, Verified: true, Groups: groups}
	p.save()
}

func (p *Real) save() {
	data, err := json.Marshal(p.settings)
	require.NoError(p.t, err)
	require.NoError(p.t, files.Replace(p.path, data))
}
