package backend

import (
	"cmp"
	"encoding/json"
	"strings"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// Record is a key as of one read. The zero value stands for a missing key.
type Record struct {
	Key   string
	Value []byte
	// Created and Modified are the revisions that first and last wrote the key.
	Created, Modified int64
}

// Exists reports whether the key was there.
func (r Record) Exists() bool { return r.Created != 0 }

// Name is the part of the key after dir.
func (r Record) Name(dir string) string { return strings.TrimPrefix(r.Key, dir) }

// ByCommitOrder sorts records by when they were created.
func ByCommitOrder(a, b Record) int { return cmp.Compare(a.Created, b.Created) }

// First returns the first of records, or a missing one if there are none.
func First(records []Record) Record {
	if len(records) == 0 {
		return Record{}
	}
	return records[0]
}

func (b *Backend) record(kv *mvccpb.KeyValue) Record {
	return Record{
		Key:      string(kv.Key[len(b.Prefix):]),
		Value:    kv.Value,
		Created:  kv.CreateRevision,
		Modified: kv.ModRevision,
	}
}

func (b *Backend) records(kvs []*mvccpb.KeyValue) []Record {
	records := make([]Record, len(kvs))
	for i, kv := range kvs {
		records[i] = b.record(kv)
	}
	return records
}

// Encode is for the store's record types, none of which can fail to encode.
func Encode[T any](value T) string {
	data, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return string(data)
}

// Decode reports false for a missing or damaged record. It drops the cause,
// which could quote the record.
func Decode[T any](record Record) (T, bool) {
	var value, zero T
	if !record.Exists() || json.Unmarshal(record.Value, &value) != nil {
		return zero, false
	}
	return value, true
}

// Span is the keys from Start up to, and without, End.
type Span struct{ Start, End string }

// Within is the keys that start with dir.
func Within(dir string) Span { return Span{Start: dir, End: clientv3.GetPrefixRangeEnd(dir)} }

// Through is the keys from first to last, both included.
func Through(first, last string) Span { return Span{Start: first, End: keyAfter(last)} }

// After narrows the span to the keys above key.
func (s Span) After(key string) Span { return Span{Start: max(s.Start, keyAfter(key)), End: s.End} }

// keyAfter is the lowest key that is above key.
func keyAfter(key string) string { return key + "\x00" }
