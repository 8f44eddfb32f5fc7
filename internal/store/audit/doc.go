// Package audit is the audit log on etcd.
//
// The log has two parts. A write puts its events under a pending key of their
// own, so writers share no counter and never conflict. Later, off the write
// path, pending entries move into segments: numbered, chained and authenticated.
//
// Entries are numbered in the order of their etcd revisions, after the last
// sealed event. Whatever commits later has a higher revision, so a reader can
// tell an event's final number before it is sealed. Numbers therefore serve as
// cursors at once, and unlike revisions they survive compaction and a restore.
//
// etcd keeps a deleted key in its index until compaction, and a range walks
// those too. So pending keys start with a hint, the last sealed number that the
// writer knew of, and readers start at a floor under which no entry remains.
// Each write is guarded on its hint not being below the floor.
//
// Pruning deletes the oldest segments. If it does so for their size, the changes in
// them are kept, where a search finds them and a follower does not.
package audit
