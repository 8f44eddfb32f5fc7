package plugintest

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/egress"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/services"
)

// calls are the two ways into a type.
var calls = map[string]func(*trial, context.Context) error{"Check": (*trial).check, "Run": (*trial).run}

func settingsRoundTrip(cfg Config) error {
	if _, err := pluginhost.NewRegistry(pluginhost.Config{Types: []plugins.Type{cfg.Type}}); err != nil {
		return err
	}
	settings, err := cfg.Type.CheckSettings(cfg.Settings("https://vendor.invalid"))
	if err != nil {
		return fmt.Errorf("the type refuses Config.Settings: %w", err)
	}
	if len(egress.Origins(&cfg.Type.PluginType, settings)) == 0 {
		return errors.New("no address is marked as Destination, so the type can call nothing")
	}
	var file bytes.Buffer
	plugin := types.Plugin{
		Metadata: types.Metadata{Name: "conformance"},
		Spec:     types.PluginSpec{Type: cfg.Type.Name, Settings: settings},
	}
	if err := services.WritePluginsYAML(&file, []types.Plugin{plugin}); err != nil {
		return err
	}
	read, err := services.ReadPlugins("the written settings", &file)
	if err != nil {
		return err
	}
	again, err := cfg.Type.CheckSettings(read[0].Plugin.Spec.Settings)
	if err != nil || !maps.Equal(again, settings) {
		return errors.Join(fmt.Errorf("the settings %v came back as %v", settings, again), err)
	}
	return nil
}

// eachCall judges Check and Run against one vendor. called says whether the vendor got a request.
func (c Config) eachCall(
	vendor http.HandlerFunc, credential types.Credential,
	judge func(name string, t *trial, called bool, err error) error,
) error {
	var failures []error
	for name, call := range calls {
		var called atomic.Bool
		counting := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			called.Store(true)
			vendor(w, r)
		})
		err := c.serve(counting, credential, func(t *trial) error {
			err := call(t, context.Background())
			return judge(name, t, called.Load(), err)
		})
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", name, err))
		}
	}
	return errors.Join(failures...)
}

func worksWithAGoodCredential(cfg Config) error {
	judge := func(name string, _ *trial, called bool, err error) error {
		if err == nil && name == "Check" && !called {
			return errors.New("it never called the vendor")
		}
		return err
	}
	return cfg.eachCall(cfg.Vendor.ServeHTTP, cfg.Credential, judge)
}

// wantReason passes a Run that never calls the vendor.
func wantReason(reason types.VendorReason) func(string, *trial, bool, error) error {
	return func(name string, _ *trial, called bool, err error) error {
		if name == "Run" && !called {
			return nil
		}
		if failure, ok := errors.AsType[*types.VendorError](err); ok && failure.Reason == reason {
			return nil
		}
		return errors.Join(fmt.Errorf("want a *types.VendorError with the reason %q", reason), err)
	}
}

func rejectionIsReported(cfg Config) error {
	credential, err := cfg.withCanary()
	if err != nil {
		return err
	}
	return cfg.eachCall(cfg.Vendor.ServeHTTP, credential, wantReason(types.VendorRejected))
}

func outageIsNotARejection(cfg Config) error {
	var failures []error
	for name, outage := range map[string]http.HandlerFunc{
		"a 503": func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusServiceUnavailable)
		},
		"a 429": func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusTooManyRequests)
		},
		"a broken connection": func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	} {
		if err := cfg.eachCall(outage, cfg.Credential, wantReason(types.VendorUnreachable)); err != nil {
			failures = append(failures, fmt.Errorf("after %s: %w", name, err))
		}
	}
	return errors.Join(failures...)
}

func cancellationIsHonoured(cfg Config) error {
	for name, call := range calls {
		ctx, cancel := context.WithCancel(context.Background())
		hang := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body) // The server notices a closed connection only after the body.
			cancel()
			<-r.Context().Done()
		})
		err := cfg.serve(hang, cfg.Credential, func(t *trial) error { return call(t, ctx) })
		if cancel(); err != nil {
			return fmt.Errorf("%s, while the vendor hangs: %w", name, err)
		}
	}
	return nil
}

func echoedSecretDoesNotLeak(cfg Config) error {
	credential, err := cfg.withCanary()
	if err != nil {
		return err
	}
	_, id, _ := credential.Parts()
	canary := telltale(credential)
	basicAuth := base64.RawStdEncoding.EncodeToString([]byte(id + ":" + canary))
	echoed := canary + " " + basicAuth
	body, err := json.Marshal(map[string]string{
		"error":             echoed,
		"message":           echoed,
		"error_description": echoed,
		"errorSummary":      echoed,
	})
	if err != nil {
		return err
	}
	for _, status := range []int{200, 302, 400, 401, 403, 404, 429, 500} {
		echo := func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			w.Header().Set("Location", "/"+canary)
			w.WriteHeader(status)
			_, _ = w.Write(body)
		}
		err := cfg.eachCall(echo, credential, func(_ string, t *trial, _ bool, err error) error {
			said := t.said(err)
			if betrays(said, canary) || strings.Contains(said, basicAuth) {
				return fmt.Errorf("the secret, echoed with status %d, is in an error or the log: %s", status, said)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
