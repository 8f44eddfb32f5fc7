package integration

import (
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jonboulle/clockwork"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/plugsafe/plugsafe/internal/binary/cli"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/oidcprovider"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){
		"plugsafe": func() { os.Exit(cli.Main(os.Args[1:])) },
		"browser":  browse,
	})
}

// scriptState is what the commands of one script share.
type scriptState struct {
	vendors  map[string]*standin.Vendor
	entra    *standin.EntraID
	servers  map[string]*etcdtest.Process
	provider *oidcprovider.StandIn
	stopEtcd func()
}

type stateKey struct{}

func state(ts *testscript.TestScript) *scriptState {
	s, _ := ts.Value(stateKey{}).(*scriptState)
	return s
}

// TestScripts runs the transcripts in testdata/scripts. In each, every vendor
// accepts CANARY-first and CANARY-second, and TYPE.yaml is a file for the first.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{Dir: "testdata/scripts", Setup: setUp, Cmds: commands})
}

func setUp(env *testscript.Env) error {
	s := &scriptState{vendors: map[string]*standin.Vendor{}, servers: map[string]*etcdtest.Process{}}
	env.Values[stateKey{}] = s
	env.Setenv("GORACE", "atexit_sleep_ms=0 halt_on_error=1")
	env.Setenv("HOME", env.WorkDir)

	clock := clockwork.NewRealClock()
	s.provider = oidcprovider.NewStandIn(clock)
	env.Defer(s.provider.Close)
	urls := []string{"$PROVIDER_URL", s.provider.URL}
	s.entra = standin.NewEntraID(clock)
	for _, vendor := range standin.All(clock) {
		if vendor.Type == s.entra.Type {
			vendor = s.entra.Vendor
		}
		server := httptest.NewServer(vendor)
		env.Defer(server.Close)
		vendor.Accept("CANARY-first")
		vendor.Accept("CANARY-second")
		vendor.Forbid("CANARY-weak")
		s.vendors[vendor.Type] = vendor
		urls = append(urls, "$"+strings.ToUpper(vendor.Type)+"_URL", server.URL)
		env.Setenv(strings.ToUpper(vendor.Type)+"_URL", server.URL)
		sample := standin.Sample(vendor, vendor.Type, server.URL, "CANARY-first")
		if err := os.WriteFile(filepath.Join(env.WorkDir, vendor.Type+".yaml"), []byte(sample), 0o600); err != nil {
			return err
		}
	}
	env.Defer(func() {
		for _, server := range s.servers {
			_ = server.Stop(os.Kill)
		}
	})

	files, err := filepath.Glob(filepath.Join(env.WorkDir, "*.yaml"))
	for _, file := range files {
		content, err := os.ReadFile(file)
		if err == nil {
			err = os.WriteFile(file, []byte(strings.NewReplacer(urls...).Replace(string(content))), 0o600)
		}
		if err != nil {
			return err
		}
	}
	return err
}
