// Package manager makes the running plugins match the stored ones. It looks their
// credentials up, checks them, runs the plugins and writes their statuses. It
// knows no vendor.
//
// Any number of managers may share a store. They elect one, and its writes are
// refused once another could have taken over.
//
// # Supervisors
//
// Each plugin has a supervisor, so a slow plugin never delays another. A supervisor
// works in passes, one at a time. A pass begins when the plugin changes in the
// store, when an attempt reports, or when a timer fires. It notes the reports,
// reads the store if that has changed, stops and starts attempts, stores the
// status, and sets the timer. A pass too many does no harm.
//
// An attempt checks one credential with the vendor. The active attempt goes on to
// run the plugin. It uses the wanted credential: the newest match that is neither
// damaged nor rejected. A probe is an attempt that only checks, beside the active one.
//
// # States
//
// A supervisor is always in one of these states. It does not store which: each
// pass works that out from the plugin's record and from what attempts have reported.
//
//	State     When                                Status            Ends when
//	--------  ----------------------------------  ----------------  --------------------------
//	paused    A person has asked for that         paused            A person resumes it
//	blocked   No credential matches               no_credentials    The plugin changes
//	          The plugin's record or every match  error             The plugin changes, or a
//	          is damaged, or the type or the                        credential is mended
//	          OAuth app is missing
//	waiting   It is start-up, and not yet the     as before         Its turn comes
//	          plugin's turn to call the vendor
//	          The last attempt failed, but was    unreachable or    The back-off is over
//	          not rejected                        error
//	checking  The active attempt awaits the       as before         The check passes or fails
//	          vendor's answer
//	running   The check has passed                running, or       The run fails, or another
//	                                              degraded on an    credential is wanted
//	                                              older match
//	          The same, but the latest delivery   error             The vendor accepts an event
//	          was refused, or the check failed and
//	          nothing has worked yet
//	rejected  The vendor has rejected every       unauthorized      A probe ends in anything
//	          match                                                 but a rejection
//
// From waiting it goes to checking, and from there to running. A rejection leads to
// checking the next older match, or to rejected if there is none. Any other failure
// leads back to waiting. An edit, a rotation or a request to start afresh leads to
// checking at once. A deletion or the end of the term ends the supervisor.
//
// A check that passes does not show that the work gets done. So a run that failed
// keeps its bad status through the next check, a restart included, until it has done
// some work. A type that reports none is believed after five minutes.
//
// Probes have three uses. Rejected credentials that are newer than the wanted one are
// probed at growing intervals, and get another chance if they pass. A credential
// that is to retire older ones is probed once more before it does. And so is one
// that runs although its check failed, until the check passes or an event is accepted.
//
// What attempts have reported is lost in a restart, so a plugin then starts on its
// newest match again. [services.Progress] is what is stored.
//
// # Rotation at the vendor
//
// Package internal/plugins/rotation is the state machine. A supervisor's rotor runs its tasks
// beside the attempts, and tells it what the plugin runs on, and for how long that has
// worked. In turn, a rotation can excuse a rejection of the newest match, so that the
// plugin waits or falls back with its status as it is: see excuses.go.
//
// # Nothing is destroyed on weak evidence
//
// These rules are here, and not in the types, so that every type has them:
//
//	hold.go       when an event that the vendor refuses is given up
//	backlog.go    how many events wait
//	pruning.go    whether pruning has taken any of them
//	resend.go     what becomes of events that only a web page answered
//	deletions.go  when a sync may delete most of an inventory
//	worked.go     what counts as work before older credentials are retired
//	incident.go   when trouble has lasted long enough to page someone
package manager
