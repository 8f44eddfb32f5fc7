//go:build faults

package faults

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
)

// anyRSAKey is in each RSA key in PKCS#8 and PEM. No vendor can tell us the keys that Plugsafe made.
const anyRSAKey = "ADANBgkqhkiG9w0BAQEFAASC"

// surfaces collects all that the system shows and writes.
type surfaces struct {
	*system
	// dir holds the logs and the data directories, etcd's too.
	dir     string
	webURL  string
	metrics []string
	session types.Secret
	seen    map[string][]byte
}

// expose restarts the servers with metrics and their fullest log, and starts the web pages.
func expose(s *system) *surfaces {
	first := s.servers[0]
	f := &surfaces{system: s, dir: filepath.Dir(first.Log), seen: map[string][]byte{}}
	for _, v := range s.servers {
		diag := etcdtest.FreeAddr()
		f.metrics = append(f.metrics, "http://"+diag+"/metrics")
		_ = v.Stop(syscall.SIGTERM)
		v.Args = append(v.Args, "--diag-addr", diag, "--log-level=debug")
		s.restart(v)
	}
	s.awaitHealthy()

	addr := etcdtest.FreeAddr()
	f.webURL = "http://" + addr
	web := &etcdtest.Process{Path: first.Path, Log: filepath.Join(f.dir, "web.log"), Args: []string{
		"start", "--roles=proxy", "--log-level=debug",
		"--web-addr", addr,
		"--data-dir", filepath.Join(f.dir, "web"),
		"--auth-addr", first.addr + "," + s.servers[1].addr,
		"--identity", first.dir.Identity(types.RoleProxy),
	}}
	require.NoError(s.t, web.Start())
	s.t.Cleanup(func() { _ = web.Stop(os.Kill) })
	s.await("the web pages start", func() bool { return strings.Contains(web.Output(), "is ready") })

	invitation, err := s.admin.CreateUser(s.t.Context(), "editor", types.UserEditor)
	require.NoError(s.t, err)
	signIn := types.SignInRequest{Name: "editor", Password: types.NewSecret(rand.Text())}
	session, err := s.proxy.AcceptInvitation(s.t.Context(), invitation.Token, signIn)
	require.NoError(s.t, err)
	f.session = session.Token
	return f
}

// look adds the pages and the metrics as they are now. Each must hold a word that
// shows it to be the real thing.
func (f *surfaces) look(subjects []*subject) {
	for _, url := range f.metrics {
		f.fetch(url, "plugsafe_")
	}
	f.fetch(f.webURL+"/plugins", subjects[0].plugin)
	for _, p := range subjects {
		for _, page := range []string{"", "/settings", "/audit"} {
			f.fetch(f.webURL+"/plugins/"+p.plugin+page, p.plugin)
		}
	}
}

func (f *surfaces) fetch(url, word string) {
	req, err := http.NewRequestWithContext(f.t.Context(), http.MethodGet, url, nil)
	require.NoError(f.t, err)
	req.AddCookie(&http.Cookie{Name: "plugsafe_session", Value: f.session.Reveal()})
	reply, err := http.DefaultTransport.RoundTrip(req) // It follows no redirect to the sign-in page.
	require.NoError(f.t, err)
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	require.NoError(f.t, err)
	require.Equal(f.t, http.StatusOK, reply.StatusCode, url)
	require.Contains(f.t, string(body), word, url)
	f.seen[url] = append(f.seen[url], body...)
}

func (f *surfaces) readFiles() {
	require.NoError(f.t, filepath.WalkDir(f.dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		if info, err := entry.Info(); err != nil || info.Mode()&0o100 != 0 {
			return err // The programs are here too.
		}
		data, err := os.ReadFile(path)
		f.seen[path] = bytes.Clone(bytes.TrimRight(data, "\x00")) // etcd sets aside much more than it fills.
		return err
	}))
}

func (f *surfaces) requireNoMadeSecret(subjects []*subject) {
	f.readFiles()
	require.Contains(f.t, newKey(f.t).Key, anyRSAKey)
	secrets := []string{anyRSAKey}
	var rotations int
	for _, p := range subjects {
		secrets = append(secrets, p.account.made()...)
		rotations += len(p.events(events.RotationDone))
		log, err := json.Marshal(p.events(""))
		require.NoError(f.t, err)
		f.seen["the events of "+p.plugin] = log
	}
	var size int
	for place, data := range f.seen {
		size += len(data)
		for _, secret := range secrets {
			require.False(f.t, testkit.Holds(data, secret), "%s holds %s", place, secret)
		}
	}
	f.t.Logf("%d plugins ended %d rotations. None of %d secrets, and no RSA key, is in %d MiB of output.",
		len(subjects), rotations, len(secrets)-1, size>>20)
}
