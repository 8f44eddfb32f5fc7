// Package local keeps Plugsafe's state in etcd. The key layout (keys.go) and
// all transactions live here.
//
// A write is one guarded transaction that carries its own audit events. When a
// guard fails the write returns [ErrStale], and the caller reads again and
// decides again. Each change of a plugin's credentials rewrites the plugin's
// key and is guarded on it, because a compare over a range misses deletes.
//
// Records are JSON and are not validated on read. Listing and deleting never
// decrypt, and work on records that no longer decode.
package local
