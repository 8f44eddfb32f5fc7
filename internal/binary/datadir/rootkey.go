package datadir

import (
	"errors"
	"os"

	"github.com/gravitational/trace"
)

// RootKeySource says where a root key is: in a file, or behind the socket of a KMS plugin.
type RootKeySource struct {
	File string `json:"file,omitempty"`
	KMS  string `json:"kms,omitempty"`
}

// IsZero reports whether s names none.
func (s RootKeySource) IsZero() bool { return s == RootKeySource{} }

func (s RootKeySource) String() string {
	if s.KMS != "" {
		return "the KMS at " + s.KMS
	}
	return s.File
}

// RootKey is where the root key is unless it was put elsewhere.
func (d Dir) RootKey() RootKeySource { return RootKeySource{File: d.join("root.key")} }

func (d Dir) rootKeyNote() string { return d.join("root-key-location.json") }

// RememberRootKey notes where the key is that has opened the store. It does not copy the key.
func (d Dir) RememberRootKey(source RootKeySource) error {
	if source == d.RememberedRootKey() {
		return nil
	}
	if source != d.RootKey() {
		return trace.Wrap(writeJSON(d.rootKeyNote(), source))
	}
	// Without a note, the directory can be moved.
	if err := os.Remove(d.rootKeyNote()); !errors.Is(err, os.ErrNotExist) {
		return trace.Wrap(err)
	}
	return nil
}

// RememberedRootKey is zero if there is no note, or it is damaged.
func (d Dir) RememberedRootKey() RootKeySource {
	source, _ := readJSON[RootKeySource](d.rootKeyNote())
	return source
}
