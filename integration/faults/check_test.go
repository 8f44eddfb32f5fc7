//go:build faults

package faults

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
)

// minSuccesses is for each fault. A run in which little worked proves little.
const minSuccesses = 25

func (r *run) problem(format string, args ...any) {
	r.problems = append(r.problems, fmt.Sprintf(format, args...))
}

// checkHistory covers lost writes too, as the history ends with a list of each plugin.
func (r *run) checkHistory(faults int, followed []types.Event) {
	results := map[string]int{}
	for _, op := range r.history {
		results[op.Output.(outcome).result]++
	}
	r.t.Logf("%d faults, %d calls: %v", faults, len(r.history), results)
	if results["ok"] < minSuccesses*faults {
		r.problem("only %d calls succeeded", results["ok"])
	}
	r.problems = append(r.problems, r.surprise...)
	defer func(began time.Time) { r.t.Logf("Checked in %v", time.Since(began).Round(time.Millisecond)) }(time.Now())
	for plugin, part := range byPlugin(r.history, followed) {
		switch porcupine.CheckOperationsTimeout(model, part, 2*time.Minute) {
		case porcupine.Ok:
			continue
		case porcupine.Illegal:
			r.problem("the history of %s is not linearizable", plugin)
		case porcupine.Unknown:
			r.problem("the history of %s could not be checked in time", plugin)
		}
		r.t.Cleanup(func() {
			if r.t.Failed() {
				r.t.Logf("The history of %s: %v", plugin, part)
			}
		})
	}
}

// checkRecords returns the names of the stored plugins and credentials.
func (r *run) checkRecords() map[string]bool {
	reply, err := r.etcd.Client.Get(r.t.Context(), prefix+"plugin", clientv3.WithPrefix())
	require.NoError(r.t, err)
	records := map[string]string{}
	for _, kv := range reply.Kvs {
		records[strings.TrimPrefix(string(kv.Key), prefix)] = string(kv.Value)
	}
	stored, labelled := map[string]bool{}, map[string]bool{}
	plugins, _, err := r.admin.ListPlugins(r.t.Context(), types.PluginQuery{Page: types.Page{Size: 1000}})
	require.NoError(r.t, err)
	for _, plugin := range plugins {
		stored[plugin.Metadata.Name], labelled[plugin.Label()] = true, true
	}
	for key, value := range records {
		owned := true
		switch parts := strings.Split(key, "/"); parts[0] {
		case "plugin_status", "plugin_former_secrets":
			owned = stored[parts[1]]
		case "plugin_inventory":
			owned = labelled[parts[1]]
		case "plugin_static_credential_names":
			label, _, _ := strings.Cut(value, "/")
			owned = records["plugin_static_credentials/"+label+"/"+parts[1]] != ""
		case "plugin_static_credentials":
			nameRecord := records["plugin_static_credential_names/"+parts[2]]
			owned = labelled[parts[1]] && strings.HasPrefix(nameRecord, parts[1])
			stored[parts[2]] = true
			got, err := r.admin.GetPluginStaticCredentials(r.t.Context(), parts[2])
			if owned && (err != nil || got.Spec.Credentials.APIToken.Reveal() != secretOf(parts[2])) {
				r.problem("%s does not decrypt to its secret: %v", key, err)
			}
		}
		if !owned {
			r.problem("%s is an orphan", key)
		}
	}
	return stored
}

// checkEvents replays what a follower saw through all faults. Each change has
// one event if every step makes sense, every acknowledged write is among them,
// and they end in what is stored.
func (r *run) checkEvents(followed []types.Event, stored map[string]bool) {
	changes := []string{
		events.PluginCreate, events.PluginDelete, events.CredentialsCreate, events.CredentialsDelete,
	}
	alive := map[string]bool{}
	counts := map[string]int{}
	for i, event := range followed {
		if event.Sequence != int64(i+1) {
			r.problem("the follower got event %d in place %d", event.Sequence, i+1)
			return
		}
		if slices.Contains(changes, event.Type) {
			creates := strings.HasSuffix(event.Type, "create")
			if alive[event.Name] == creates {
				r.problem("event %d, %s of %s, records no possible change", event.Sequence, event.Type, event.Name)
			}
			alive[event.Name] = creates
			counts[event.Type+event.Name]++
		}
	}
	for _, op := range r.history {
		c := op.Input.(call)
		if !c.adds() {
			continue
		}
		result := op.Output.(outcome).result
		got := counts[events.CredentialsCreate+c.credential]
		contradictsAnswer := result != unknown.result && (got == 1) != (result == "ok")
		if got > 1 || contradictsAnswer {
			r.problem("%v was answered %q and has %d events", c, result, got)
		}
	}
	maps.DeleteFunc(alive, func(_ string, is bool) bool { return !is })
	if !maps.Equal(alive, stored) {
		r.problem("the events end in %v, and the store holds %v", alive, stored)
	}
	report, err := r.dialPatient(types.RoleAdmin).VerifyEvents(r.t.Context(), "")
	require.NoError(r.t, err)
	r.problems = append(r.problems, report.Problems...)
}

// awaitConvergence waits until all plugins run on their newest credentials.
func (r *run) awaitConvergence() {
	r.await("every plugin runs on its newest credential", func() bool {
		plugins, _, err := r.admin.ListPlugins(r.t.Context(), types.PluginQuery{})
		return err == nil && !slices.ContainsFunc(plugins, func(p types.Plugin) bool {
			query := types.CredentialQuery{Plugin: p.Metadata.Name}
			infos, _, err := r.admin.ListPluginStaticCredentials(r.t.Context(), query)
			if len(infos) == 0 {
				return err != nil || p.Status.Code != types.StatusNoCredentials
			}
			return p.Status.Code != types.StatusRunning || p.Status.Credential != infos[0].Metadata.Name
		})
	})
}
