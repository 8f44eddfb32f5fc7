package manager_test

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

// model is one plugin: its credentials, oldest first, and which the vendor
// accepts. Each credential's name is also its secret.
type model struct {
	exists      bool
	credentials []string
	accepted    map[string]bool
}

func (m *model) status() (types.StatusCode, string) {
	for age, name := range slices.Backward(m.credentials) {
		if m.accepted[name] && age == len(m.credentials)-1 {
			return types.StatusRunning, name
		} else if m.accepted[name] {
			return types.StatusDegraded, name
		}
	}
	if len(m.credentials) == 0 {
		return types.StatusNoCredentials, ""
	}
	return types.StatusUnauthorized, ""
}

// seedRapid makes the property tests quick and repeatable, unless the command line says otherwise.
func seedRapid(t *testing.T) {
	given := map[string]bool{}
	flag.Visit(func(f *flag.Flag) { given[f.Name] = true })
	for name, value := range map[string]string{
		"rapid.seed":       "124",
		"rapid.checks":     "12",
		"rapid.nofailfile": "true",
		"rapid.shrinktime": "0",
	} {
		if !given[name] {
			require.NoError(t, flag.Set(name, value))
		}
	}
}

func TestTheSystemFollowsItsModel(t *testing.T) {
	seedRapid(t)
	w, ctx, serial := testkit.New(t), t.Context(), 0
	const plugin = "okta"

	rapid.Check(t, func(t *rapid.T) {
		m := &model{accepted: map[string]bool{}}
		defer func() { _ = w.Proxy.DeletePlugin(ctx, plugin) }()
		type sender = func(types.PluginStaticCredentials, types.WriteOptions) (types.WriteResult, error)
		// add sends a new credential, good or bad and checked or not, and expects what the model does.
		add := func(t *rapid.T, possible bool, send sender) {
			serial++
			name := fmt.Sprint("c", serial)
			options := types.WriteOptions{NoCheck: rapid.Bool().Draw(t, "no check")}
			m.accepted[name] = rapid.IntRange(0, 2).Draw(t, "quality") < 2
			if m.accepted[name] {
				w.Okta.Accept(name)
			}
			_, err := send(testkit.Token(name, name), options)
			require.Equal(t, possible && (m.accepted[name] || options.NoCheck), err == nil, "%v", err)
			if err == nil {
				m.exists = true
				m.credentials = append(m.credentials, name)
			}
		}
		pick := func(t *rapid.T) string {
			if len(m.credentials) == 0 {
				t.Skip()
			}
			return rapid.SampledFrom(m.credentials).Draw(t, "credential")
		}
		rotate := func(t *rapid.T) {
			hasRoom := len(m.credentials) < types.MaxCredentialsPerPlugin
			add(t, m.exists && hasRoom, func(
				c types.PluginStaticCredentials, options types.WriteOptions,
			) (types.WriteResult, error) {
				return w.Proxy.CreatePluginStaticCredentials(ctx, plugin, c, options)
			})
		}
		t.Repeat(map[string]func(*rapid.T){
			"create": func(t *rapid.T) {
				add(t, !m.exists, func(
					c types.PluginStaticCredentials, options types.WriteOptions,
				) (types.WriteResult, error) {
					req := w.Request(plugin, w.Okta.Vendor)
					req.Credentials = []types.PluginStaticCredentials{c}
					req.Options = options
					return w.Proxy.CreatePlugin(ctx, req)
				})
			},
			"rotate": rotate, "rotate again": rotate,
			"delete a credential": func(t *rapid.T) {
				name := pick(t)
				require.NoError(t, w.Proxy.DeletePluginStaticCredentials(ctx, name))
				m.credentials = slices.DeleteFunc(m.credentials, func(other string) bool { return other == name })
			},
			"delete the plugin": func(t *rapid.T) {
				require.Equal(t, !m.exists, trace.IsNotFound(w.Proxy.DeletePlugin(ctx, plugin)))
				m.exists, m.credentials = false, nil
			},
			"the vendor changes its mind": func(t *rapid.T) {
				name := pick(t)
				if m.accepted[name] = !m.accepted[name]; m.accepted[name] {
					w.Okta.Accept(name)
				} else {
					w.Okta.Revoke(name)
				}
			},
			"restart": func(*rapid.T) { w.Start() },
			"": func(t *rapid.T) {
				if !m.exists {
					require.Empty(t, w.Raw("plugin"))
					return
				}
				stored := w.Credentials(plugin)
				slices.Reverse(stored)
				require.True(t, slices.Equal(m.credentials, stored), "want %v, got %v", m.credentials, stored)
				code, credential := m.status()
				w.WaitForStatus(10*time.Minute, plugin, code, credential)
			},
		})
	})
}
