// Package datadir is the layout of a server's data directory, which client
// commands on the same machine read too.
package datadir

import (
	"encoding/json"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/files"
)

// Dir is the path of a data directory.
type Dir string

// Default is under the user's home, so that commands agree on it wherever they run.
func Default() Dir {
	if data := os.Getenv("XDG_DATA_HOME"); filepath.IsAbs(data) {
		return Dir(filepath.Join(data, "plugsafe"))
	}
	if home, err := os.UserHomeDir(); err == nil {
		return Dir(filepath.Join(home, ".local", "share", "plugsafe"))
	}
	return "/var/lib/plugsafe"
}

func (d Dir) join(name string) string { return filepath.Join(string(d), name) }

// Etcd is the embedded store's directory.
func (d Dir) Etcd() string { return d.join("etcd") }

// Identity is the file of the local identity with the given role.
func (d Dir) Identity(role types.Role) string { return d.join(string(role) + ".pem") }

// Lock creates the directory if need be, and claims it until unlock is called
// or the process ends.
func (d Dir) Lock() (unlock func(), err error) {
	if err := os.MkdirAll(string(d), 0o700); err != nil {
		return nil, trace.Wrap(err)
	}
	// An empty directory was made for us. One with other things in it is not ours to close.
	if entries, err := os.ReadDir(string(d)); err == nil && len(entries) == 0 {
		_ = os.Chmod(string(d), 0o700) // A mounted volume may have another owner; our files are private anyway.
	}
	lock := flock.New(d.join("lock"), flock.SetPermissions(0o600))
	locked, err := lock.TryLock()
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if !locked {
		return nil, trace.AlreadyExists("another server is already using the data directory %s", d)
	}
	return func() { _ = lock.Unlock() }, nil
}

// Addresses are where the server that last started here listens.
type Addresses struct {
	AuthAddr string `json:"auth_addr"`
	WebURL   string `json:"web_url,omitempty"`
}

// WriteAddresses tells client commands where to call.
func (d Dir) WriteAddresses(addresses Addresses) error {
	return trace.Wrap(writeJSON(d.join("server.json"), addresses))
}

// ReadAddresses returns what [Dir.WriteAddresses] wrote.
func (d Dir) ReadAddresses() (Addresses, error) { return readJSON[Addresses](d.join("server.json")) }

func writeJSON[T any](path string, value T) error {
	data, err := json.Marshal(value)
	if err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(files.Replace(path, append(data, '\n')))
}

func readJSON[T any](path string) (value T, _ error) {
	data, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, &value)
	}
	return value, trace.Wrap(err)
}
