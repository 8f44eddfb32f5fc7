package backend

import (
	clientv3 "go.etcd.io/etcd/client/v3"
)

// Under etcd's defaults of 128 operations and 1.5 MiB, with room for a [Trail].
const (
	// MaxOps is the most operations, or guards, that one transaction may have.
	MaxOps      = 120
	maxTxnBytes = 1 << 20
)

// usualOps is room for a plugin, a credential, its name and a receipt. Starting
// with it spares most transactions from copying etcd's large operations.
const usualOps = 4

// Txn collects one transaction: guards, and writes that happen if they all hold.
type Txn struct {
	backend *Backend
	guards  []clientv3.Cmp
	ops     []clientv3.Op
	// written are the single keys in ops, and bytes is the size of what they put.
	written []string
	bytes   int
	// keys is set once the transaction has sealed something.
	keys *loadedKeys
	// warrants are those of the context that it is committed with.
	warrants []Warrant
}

// Begin starts a transaction.
func (b *Backend) Begin() *Txn { return &Txn{backend: b} }

// IfUnchanged guards on the revision that last wrote key, or with 0 on its absence.
func (t *Txn) IfUnchanged(key string, modified int64) {
	t.guard(clientv3.Compare(clientv3.ModRevision(t.absolute(key)), "=", modified))
}

// IfAbsent guards on key not existing.
func (t *Txn) IfAbsent(key string) { t.IfUnchanged(key, 0) }

// IfAlive guards on record not having been deleted since it was read. It may have changed.
func (t *Txn) IfAlive(record Record) {
	t.guard(clientv3.Compare(clientv3.CreateRevision(t.absolute(record.Key)), "=", record.Created))
}

// IfNone guards on none of keys existing.
func (t *Txn) IfNone(keys Span) {
	missing := clientv3.Compare(clientv3.CreateRevision(t.absolute(keys.Start)), "=", 0)
	t.guard(missing.WithRange(t.absolute(keys.End)))
}

// IfEmpty guards on there being nothing under the prefix.
func (t *Txn) IfEmpty() {
	t.guard(clientv3.Compare(clientv3.CreateRevision(t.backend.Prefix), "=", 0).WithPrefix())
}

// IfValue guards on key holding value.
func (t *Txn) IfValue(key, value string) {
	t.guard(clientv3.Compare(clientv3.Value(t.absolute(key)), "=", value))
}

// IfValueBelow guards on key holding something that sorts before value.
func (t *Txn) IfValueBelow(key, value string) {
	t.guard(clientv3.Compare(clientv3.Value(t.absolute(key)), "<", value))
}

// Put writes key. etcd lets a transaction write or delete a key only once.
func (t *Txn) Put(key, value string) {
	t.add(clientv3.OpPut(t.absolute(key), value))
	t.written = append(t.written, key)
	t.bytes += len(key) + len(value)
}

// Delete deletes key.
func (t *Txn) Delete(key string) {
	t.add(clientv3.OpDelete(t.absolute(key)))
	t.written = append(t.written, key)
}

// DeleteAll deletes all of keys.
func (t *Txn) DeleteAll(keys Span) {
	t.add(clientv3.OpDelete(t.absolute(keys.Start), clientv3.WithRange(t.absolute(keys.End))))
}

// HasWrites reports whether anything was put or deleted.
func (t *Txn) HasWrites() bool { return len(t.ops) > 0 }

func (t *Txn) guard(condition clientv3.Cmp) { t.guards = append(t.guards, condition) }

func (t *Txn) add(op clientv3.Op) {
	if t.ops == nil {
		t.ops = make([]clientv3.Op, 0, usualOps)
	}
	t.ops = append(t.ops, op)
}

func (t *Txn) absolute(key string) string { return t.backend.Prefix + key }
