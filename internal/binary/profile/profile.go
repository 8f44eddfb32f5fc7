// Package profile keeps the result of "plugsafe login" for the commands that follow.
package profile

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/util/files"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// ErrDamaged means that the file is there and holds no login.
var ErrDamaged = errors.New("it is damaged")

// Login is a person's certificate, and where to use it. One file holds both, so a
// crash cannot leave the certificate of one server with the address of another.
type Login struct {
	// URL is that of the web pages.
	URL       string   `json:"url"`
	AuthAddrs []string `json:"auth_addrs"`
	// PEM is what an identity file holds, the private key included.
	PEM string `json:"identity"`

	// Identity is PEM, once it is read.
	Identity *pki.IdentityFile `json:"-"`
}

// Path is where the login is kept. It is empty for a user who has no home.
func Path() string {
	config := os.Getenv("XDG_CONFIG_HOME")
	if !filepath.IsAbs(config) {
		home, err := os.UserHomeDir()
		if err != nil {
			return ""
		}
		config = filepath.Join(home, ".config")
	}
	return filepath.Join(config, "plugsafe", "login.json")
}

// Read returns nil if nobody is signed in.
func Read() (*Login, error) {
	// A service account may have no home, or one that it cannot enter.
	if _, err := os.Stat(Path()); err != nil {
		return nil, nil //nolint:nilerr // Then it has no login either.
	}
	data, err := text.ReadFile(Path())
	if _, unreadable := errors.AsType[*os.PathError](err); unreadable {
		return nil, trace.Wrap(err)
	}
	var login Login
	if err == nil {
		err = json.Unmarshal(data, &login)
	}
	if err == nil {
		login.Identity, err = pki.ParseIdentity([]byte(login.PEM))
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the login in %s: %w", Path(), ErrDamaged)
	}
	return &login, nil
}

// Prepare makes the directory, so that a login is not lost for want of it.
func Prepare() error {
	if Path() == "" {
		return trace.BadParameter("there is nowhere to keep a login; set HOME or XDG_CONFIG_HOME")
	}
	return trace.Wrap(os.MkdirAll(filepath.Dir(Path()), 0o700))
}

// Write replaces the login, in a file that only its owner can read.
func Write(login *Login) error {
	data, err := json.MarshalIndent(login, "", "  ")
	if err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(files.Replace(Path(), append(data, '\n')))
}

// Delete deletes the login.
func Delete() error { return trace.Wrap(os.Remove(Path())) }
