// Package tinyproxy runs the real tinyproxy on loopback for a test.
package tinyproxy

import (
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

// The account that it demands.
const (
	User     = "plugsafe"
	Password = "CANARY-proxy"
)

// Proxy is a running one. Its filter admits loopback alone, so it never dials or resolves anything else.
type Proxy struct {
	*etcdtest.Process
	Addr string
}

// Start starts one that ends with the test. settings are further lines of its configuration.
func Start(t testing.TB, settings ...string) *Proxy {
	dir := t.TempDir()
	p := &Proxy{Addr: etcdtest.FreeAddr()}
	_, port, _ := net.SplitHostPort(p.Addr)
	filter := filepath.Join(dir, "filter")
	require.NoError(t, os.WriteFile(filter, []byte("^127\\.0\\.0\\.1$\n^localhost$\n"), 0o600))
	settings = append(settings,
		"Listen 127.0.0.1", "Port "+port, "Allow 127.0.0.1", "LogLevel Connect",
		"BasicAuth "+User+" "+Password, fmt.Sprintf("Filter %q", filter), "FilterDefaultDeny Yes")
	config := filepath.Join(dir, "tinyproxy.conf")
	require.NoError(t, os.WriteFile(config, []byte(strings.Join(settings, "\n")+"\n"), 0o600))

	p.Process = &etcdtest.Process{
		Path: testkit.Program(t, "tinyproxy"),
		Args: []string{"-d", "-c", config},
		Log:  filepath.Join(dir, "log"),
	}
	require.NoError(t, p.Start())
	t.Cleanup(func() { _ = p.Stop(os.Kill) })
	listens := func() bool {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", p.Addr)
		return err == nil && conn.Close() == nil
	}
	require.Eventually(t, listens, time.Minute, 5*time.Millisecond)
	return p
}

// URL has the account in it.
func (p *Proxy) URL() *url.URL {
	return &url.URL{Scheme: "http", Host: p.Addr, User: url.UserPassword(User, Password)}
}

// Carried reports whether its log shows a tunnel to the server at address.
func (p *Proxy) Carried(address string) bool {
	_, host, _ := strings.Cut(address, "://")
	return strings.Contains(p.Output(), "CONNECT "+host+" ")
}
