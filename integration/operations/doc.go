// Package operations runs the command sequences of docs/operations.md as they are
// written, on the built binary. "make test-operations" runs it.
//
// Each test has machines: directories that stand for the root of a file system. The
// manual's paths, hosts and ports are mapped onto those and onto loopback, and a
// stand-in does what systemctl would. Nothing else of a command is changed.
package operations
