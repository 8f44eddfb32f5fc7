// Package backend is how Plugsafe uses etcd: reads, paging, guarded
// transactions, receipts, sealing and the election. It knows nothing of
// plugins or people. All keys are relative to the store's prefix.
//
// A write is one guarded transaction that carries its own audit events. When a
// guard fails, the write returns [services.ErrStale], and the caller reads again
// and decides again.
//
// Records are JSON and are not validated on read.
package backend
