package webhook_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
)

func TestAnEventArrivesAsItIsInTheLog(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Request("hook", w.Webhook, "secret"))
	w.Eventually(0, func() bool { return len(w.Webhook.Received()) > 0 })
	var got types.Event
	require.NoError(t, json.Unmarshal([]byte(w.Webhook.Received()[0]), &got))
	require.Equal(t, w.Events(types.EventQuery{Type: events.CredentialsCreate})[0], got)

	moved := w.Request("hook", w.Webhook)
	moved.Plugin.Spec.Settings["token_url"] = w.URL(w.Jira)
	_, err := w.Proxy.UpdatePlugin(t.Context(), moved)
	require.ErrorContains(t, err, "token_url changes where the credential is sent")
}

const nginxConfig = `daemon off; master_process off; pid nginx.pid; error_log stderr;
events {}
http {
  access_log off;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
  server {
    listen %s;
    location / { auth_basic "events"; auth_basic_user_file htpasswd; proxy_pass %s; }
  }
}`

func TestDeliveryThroughNginxWithBasicAuthAcrossARotation(t *testing.T) {
	nginx := testkit.Program(t, "nginx", "/usr/sbin/nginx")
	var received testkit.Buffer
	sink := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(&received, r.Body)
	}))
	t.Cleanup(sink.Close)
	dir, addr := t.TempDir(), etcdtest.FreeAddr()
	write := func(name, content string) {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	write("nginx.conf", fmt.Sprintf(nginxConfig, addr, sink.URL))
	write("htpasswd", "siem:{PLAIN}first pässword\n")
	server := &etcdtest.Process{
		Path: nginx,
		Args: []string{"-p", dir, "-c", "nginx.conf", "-e", "stderr"},
		Log:  filepath.Join(dir, "log"),
	}
	require.NoError(t, server.Start())
	t.Cleanup(func() { _ = server.Stop(syscall.SIGTERM) })

	w := testkit.New(t)
	basic := func(password string) types.Credential {
		return types.NewCredential(types.CredentialBasicAuth, "siem", types.NewSecret(password))
	}
	req := types.PluginRequest{
		Plugin: types.Plugin{
			Metadata: types.Metadata{Name: "siem"},
			Spec: types.PluginSpec{
				Type: "webhook",
				Settings: map[string]string{
					"api_endpoint": "http://" + addr + "/in",
					"events":       "news",
				},
			},
		},
		Credentials: []types.PluginStaticCredentials{testkit.Resource("", basic("wrong"))},
	}
	w.Eventually(0, func() bool {
		_, err := w.Proxy.CreatePlugin(t.Context(), req)
		return strings.Contains(fmt.Sprint(err), "rejected the credential (401)")
	})
	req.Credentials[0] = testkit.Resource("", basic("first pässword"))
	w.Run(req)

	write("htpasswd", "siem:{PLAIN}second\n")
	require.NoError(t, w.Server.EmitEvent(t.Context(), types.Event{Type: "news", Name: "held back"}))
	w.WaitForStatus(0, "siem", types.StatusUnauthorized, "")
	require.NotContains(t, received.String(), "held back")
	w.Rotate("siem", basic("second"), types.WriteOptions{})
	w.Eventually(0, func() bool { return strings.Contains(received.String(), "held back") })
}
