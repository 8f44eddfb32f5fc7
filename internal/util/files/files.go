// Package files writes private files so that a crash leaves all or nothing.
package files

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"syscall"

	"github.com/gravitational/trace"
)

// Replace writes data to path, over whatever is there.
func Replace(path string, data []byte) error {
	return write(path, os.Rename, writeAll(data))
}

// Rewrite is [Replace] for a file that someone else may have set up. It follows links, and
// keeps the owner and the mode, so that whoever could read the file still can.
func Rewrite(path string, fill func(io.Writer) error) error {
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		return trace.Wrap(err)
	}
	info, err := os.Stat(target)
	if err != nil {
		return trace.Wrap(err)
	}
	publish := func(from, to string) error {
		if owner, ok := info.Sys().(*syscall.Stat_t); ok {
			if err := os.Chown(from, int(owner.Uid), int(owner.Gid)); err != nil {
				return &os.PathError{Op: "keep the owner of", Path: path, Err: errors.Unwrap(err)}
			}
		}
		if err := os.Chmod(from, info.Mode().Perm()); err != nil {
			return trace.Wrap(err)
		}
		return trace.Wrap(os.Rename(from, to))
	}
	return write(target, publish, fill)
}

// Create writes data to path, and fails with os.ErrExist if path exists.
func Create(path string, data []byte) error {
	return CreateFrom(path, writeAll(data))
}

// CreateFrom is [Create] for content that fill produces.
func CreateFrom(path string, fill func(io.Writer) error) error {
	if _, err := os.Lstat(path); err == nil {
		return &os.PathError{Op: "create", Path: path, Err: os.ErrExist}
	}
	return write(path, os.Link, fill)
}

func writeAll(data []byte) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	}
}

func write(path string, publish func(from, to string) error, fill func(io.Writer) error) error {
	tmp, err := os.CreateTemp(filepath.Dir(path), ".plugsafe-*")
	if cause, ok := errors.AsType[*os.PathError](err); ok {
		cause.Op, cause.Path = "create", path
	}
	if err != nil {
		return trace.Wrap(err)
	}
	defer os.Remove(tmp.Name())
	defer tmp.Close()
	if err := fill(tmp); err != nil {
		return trace.Wrap(err)
	}
	if err := tmp.Sync(); err != nil {
		return trace.Wrap(err)
	}
	if err := publish(tmp.Name(), path); err != nil {
		return trace.Wrap(err)
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return trace.Wrap(err)
	}
	defer dir.Close()
	return trace.Wrap(dir.Sync())
}
