// Package rotation replaces a plugin's credential at its vendor. It knows no vendor:
// a [plugins.Rotator] makes the calls, and this package decides when.
//
// The plugin's supervisor loads a [Snapshot], asks [Engine.Next] for a task, runs that
// with [Engine.Do], and starts over. No task sleeps, and each stores what it is about to
// do before it changes anything at the vendor. That write is fenced, is guarded on the
// plugin's record, and carries the audit event. So any leader can go on from the store
// alone, and a deposed one cannot begin anything.
//
//	Task     Step        Does                                             In
//	-------  ----------  -----------------------------------------------  ----------
//	settle               Takes up requests, edits, restores and the time  settle.go
//	start    intend,     Checks, stores a name or a secret, sends the     start.go
//	         make        one call, and holds its reply until it is stored
//	prove    prove,      One login with the candidate. After the third    prove.go
//	         switch      in a row, makes it the plugin's newest
//	probe    reconcile   Finds out whether a swap has happened            replace.go
//	revoke   revoke      Ends one old credential after the overlap        revoke.go
//	sweep    reconcile   Finds and ends one that Plugsafe made and does   sweep.go
//	                     not store: an orphan, or one that was deleted
//
// # What it never does
//
//   - Send the call that makes a credential twice. A later attempt has a new name, and
//     after a swap of unknown outcome there is none until a person asks.
//   - Revoke by anything but an ID that it has stored, or while the plugin is not
//     running on another credential.
//   - Drop a secret that may be the only valid one.
//   - Change anything at the vendor on the word of a store that has been restored.
package rotation
