package main

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
)

// idle starts the binary on an empty data directory.
func idle(ctx context.Context, out *report) error {
	dir, err := os.MkdirTemp("", "plugsafe-bench")
	if err != nil {
		return trace.Wrap(err)
	}
	defer os.RemoveAll(dir)
	binary, err := etcdtest.Build(ctx, dir, "cmd/plugsafe")
	if err != nil {
		return trace.Wrap(err)
	}
	server := &etcdtest.Process{Path: binary, Log: filepath.Join(dir, "log"), Args: []string{
		"start", "--data-dir", filepath.Join(dir, "data"), "--auth-addr=127.0.0.1:0", "--web-addr=127.0.0.1:0",
	}}
	started := time.Now()
	if err := server.Start(); err != nil {
		return trace.Wrap(err)
	}
	defer func() { _ = server.Stop(os.Kill) }()
	for ; !strings.Contains(server.Output(), "is ready"); time.Sleep(time.Millisecond) {
		if time.Since(started) > time.Minute {
			return trace.Errorf("the server did not start: %s", server.Output())
		}
	}
	out.add("from start until ready, ms", millis(time.Since(started)))
	time.Sleep(5 * time.Second)
	now, _ := resident(server.PID())
	out.add("resident after five idle seconds, MB", float64(now)/1e6)
	return nil
}
