package integration

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

var commands = map[string]func(ts *testscript.TestScript, negated bool, args []string){
	"server": server, "until": until, "vendor": vendor, "fetch": fetch, "capture": capture,
	"damage": damage, "nocanary": noCanary, "private": private, "etcd": startEtcd, "certs": writeCerts,
	"entra": entra, "keyfiles": writeKeyFiles, "exits": exits, "provider": provider,
}

func await(ts *testscript.TestScript, done func() bool, otherwise func() string) {
	for giveUp := time.Now().Add(time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(giveUp) {
			ts.Fatalf("gave up waiting: %s", otherwise())
		}
	}
}

var bannerLine = regexp.MustCompile(`(?m)^  (Auth|Web|Diagnostics): +(\S+)$`)

// server start NAME FLAGS… | stop NAME | kill NAME
//
// A server's output goes to NAME.log, and its addresses to $NAME_AUTH, $NAME_WEB and $NAME_DIAGNOSTICS.
func server(ts *testscript.TestScript, _ bool, args []string) {
	servers, name := state(ts).servers, args[1]
	switch args[0] {
	case "stop":
		ts.Check(servers[name].Stop(syscall.SIGTERM))
	case "kill":
		_ = servers[name].Stop(os.Kill)
	case "start":
		path, err := exec.LookPath("plugsafe")
		ts.Check(err)
		p := &etcdtest.Process{
			Path: path,
			Args: append([]string{"start"}, args[2:]...),
			Log:  ts.MkAbs(name + ".log"),
			Dir:  ts.MkAbs("."),
			Env: []string{
				"HOME=" + ts.Getenv("HOME"),
				"GORACE=" + ts.Getenv("GORACE"),
				"PLUGSAFE_AUTH_ADDR=127.0.0.1:0",
				"PLUGSAFE_WEB_ADDR=127.0.0.1:0",
				"PLUGSAFE_ALLOW_LOOPBACK_PLUGINS=true",
				"PLUGSAFE_LOG_LEVEL=debug",
			},
		}
		earlier := len(p.Output())
		ts.Check(p.Start())
		servers[name] = p
		await(ts, func() bool { return strings.Contains(p.Output()[earlier:], "Plugsafe is ready") }, p.Output)
		for _, line := range bannerLine.FindAllStringSubmatch(p.Output(), -1) {
			ts.Setenv(strings.ToUpper(name+"_"+line[1]), line[2])
		}
	}
}

// until PATTERN COMMAND… runs a command until its output matches.
func until(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	matches := func() bool {
		return ts.Exec(args[1], args[2:]...) == nil && pattern.MatchString(ts.ReadFile("stdout"))
	}
	await(ts, matches, pattern.String)
}

// exits CODE COMMAND… runs a command that must fail with that code.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	failure, ok := errors.AsType[*exec.ExitError](ts.Exec(args[1], args[2:]...))
	if !ok || strconv.Itoa(failure.ExitCode()) != args[0] {
		ts.Fatalf("got %v, want exit status %s", failure, args[0])
	}
}

// vendor TYPE down|up | users N | lag DURATION | accept|accepts|revoke SECRET | refuse|lose PATH-ENDING | behave
//
// With a !, accepts checks that the vendor does not.
func vendor(ts *testscript.TestScript, negated bool, args []string) {
	v := state(ts).vendors[args[0]]
	hasPath := func(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, args[2]) }
	switch args[1] {
	case "down", "up":
		v.SetDown(args[1] == "down")
	case "users":
		listUsers(ts, v, args[2])
	case "lag":
		lag, err := time.ParseDuration(args[2])
		ts.Check(err)
		v.SetLag(lag)
	case "accepts":
		if accepts := slices.Contains(v.ValidSecrets(), args[2]); accepts == negated {
			ts.Fatalf("accepts is %t", accepts)
		}
	case "accept":
		v.Accept(args[2])
	case "revoke":
		v.Revoke(args[2])
	case "refuse":
		v.Intercept(hasPath, standin.Answer(http.StatusForbidden, `{"error": {"code": "Authorization_RequestDenied"}}`))
	case "lose":
		v.LoseReplies(1, hasPath)
	case "behave":
		v.Intercept(nil, nil)
	default:
		ts.Fatalf("unknown action")
	}
}

func listUsers(ts *testscript.TestScript, v *standin.Vendor, count string) {
	n, err := strconv.Atoi(count)
	ts.Check(err)
	users := make([]string, n)
	for i := range users {
		users[i] = fmt.Sprintf(`{"id": "%d"}`, i)
	}
	listsUsers := func(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, "/users") }
	v.Intercept(listsUsers, standin.Answer(http.StatusOK, `{"value": [`+strings.Join(users, ",")+`]}`))
}

// fetch URL prints the status and the body. It trusts ca.pem if there is one.
func fetch(ts *testscript.TestScript, _ bool, args []string) {
	roots := x509.NewCertPool()
	if ca, err := os.ReadFile(ts.MkAbs("ca.pem")); err == nil {
		roots.AppendCertsFromPEM(ca)
	}
	req, err := http.NewRequestWithContext(context.Background(), http.MethodGet, args[0], nil)
	ts.Check(err)
	transport := &http.Transport{
		DisableKeepAlives: true,
		TLSClientConfig:   &tls.Config{RootCAs: roots},
	}
	reply, err := transport.RoundTrip(req)
	ts.Check(err)
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	ts.Check(err)
	_, err = fmt.Fprintf(ts.Stdout(), "%d\n%s", reply.StatusCode, body)
	ts.Check(err)
}

// capture VARIABLE PATTERN FILE sets a variable to the first match.
func capture(ts *testscript.TestScript, _ bool, args []string) {
	match := regexp.MustCompile(args[1]).FindString(ts.ReadFile(args[2]))
	if match == "" {
		ts.Fatalf("no match")
	}
	ts.Setenv(args[0], match)
}

// damage FROM TO copies a file with one bit near its end flipped.
func damage(ts *testscript.TestScript, _ bool, args []string) {
	data := []byte(ts.ReadFile(args[0]))
	data[len(data)-100] ^= 1
	ts.Check(os.WriteFile(ts.MkAbs(args[1]), data, 0o600))
}

func walk(ts *testscript.TestScript, root string, visit func(path string, info fs.FileInfo)) {
	ts.Check(filepath.Walk(ts.MkAbs(root), func(path string, info fs.FileInfo, err error) error {
		if err == nil {
			visit(path, info)
		}
		return err
	}))
}

// nocanary PATH… fails if any file there, or the last command's output, holds a secret.
func noCanary(ts *testscript.TestScript, _ bool, args []string) {
	secrets := append(state(ts).entra.Issued(), "CANARY-first", "CANARY-second")
	check := func(name string) {
		data := []byte(ts.ReadFile(name))
		isHeld := func(secret string) bool { return testkit.Holds(data, secret) }
		if slices.ContainsFunc(secrets, isHeld) || strings.Contains(string(data), "CANARY") {
			ts.Fatalf("%s holds a secret", name)
		}
	}
	check("stdout")
	check("stderr")
	for _, root := range args {
		walk(ts, root, func(path string, info fs.FileInfo) {
			if !info.IsDir() {
				check(path)
			}
		})
	}
}

// private PATH fails if anyone but the owner may use anything there.
func private(ts *testscript.TestScript, _ bool, args []string) {
	walk(ts, args[0], func(path string, info fs.FileInfo) {
		if info.Mode().Perm()&0o077 != 0 {
			ts.Fatalf("%s has mode %v", path, info.Mode())
		}
	})
}
