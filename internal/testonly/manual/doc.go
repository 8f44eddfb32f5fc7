// Package manual holds the tests that keep the README and docs/ true to the
// code. "make generate" rewrites the parts that are taken from it.
package manual
