package etcdtest

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"

	"github.com/gravitational/trace"
)

// Process is a child that can be killed and started again.
type Process struct {
	Path string
	Args []string
	// Dir and Env are inherited if empty.
	Dir string
	Env []string
	// Log is the file that gets its output.
	Log string

	cmd *exec.Cmd
}

// Start starts the process, which must not be running.
func (p *Process) Start() error {
	log, err := os.OpenFile(p.Log, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return trace.Wrap(err)
	}
	defer log.Close()
	p.cmd = exec.CommandContext(context.Background(), p.Path, p.Args...)
	p.cmd.Dir, p.cmd.Env, p.cmd.Stdout, p.cmd.Stderr = p.Dir, p.Env, log, log
	return trace.Wrap(p.cmd.Start())
}

// PID is the ID of the running process.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal sends a signal without waiting.
func (p *Process) Signal(signal os.Signal) error { return trace.Wrap(p.cmd.Process.Signal(signal)) }

// Stop sends a signal and returns how the process exited. It does nothing to one that has been stopped.
func (p *Process) Stop(signal os.Signal) error {
	if p.cmd == nil || p.cmd.Process == nil || p.cmd.ProcessState != nil {
		return nil
	}
	_ = p.Signal(signal) // It may have exited by itself, which Wait reports.
	return trace.Wrap(p.cmd.Wait())
}

// Output is all that the process has written.
func (p *Process) Output() string {
	output, _ := os.ReadFile(p.Log)
	return string(output)
}

var handedOut sync.Map

// FreeAddr returns a loopback address for a process that must come back on the
// same one. The port is under the range that the kernel hands out, so that no
// outgoing connection takes it meanwhile.
func FreeAddr() string {
	for {
		addr := fmt.Sprintf("127.0.0.1:%d", 12000+rand.IntN(20000))
		if _, taken := handedOut.LoadOrStore(addr, true); taken {
			continue
		}
		listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", addr)
		if err == nil && listener.Close() == nil {
			return addr
		}
	}
}

// Build compiles one of this module's commands into dir.
func Build(ctx context.Context, dir, pkg string, flags ...string) (string, error) {
	path := filepath.Join(dir, filepath.Base(pkg))
	args := append(append([]string{"build", "-o", path}, flags...), "github.com/plugsafe/plugsafe/"+pkg)
	if output, err := exec.CommandContext(ctx, "go", args...).CombinedOutput(); err != nil {
		return "", trace.Errorf("building %s: %v\n%s", pkg, err, output)
	}
	return path, nil
}
