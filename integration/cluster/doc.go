// Package cluster tests a server against etcd members that are processes of their
// own: restored, full, stopped, or with users.
package cluster
