// Package plugins is the contract that a plugin type implements.
//
// A [Type] is one value: a description, and two functions that get an [Env].
// The environment holds no secret, only a function that reads one anew for each
// use, and an HTTP client that can reach nothing but the plugin's destination.
//
// Most types need little more than their vendor's URLs and JSON. [API] makes
// calls and tells a rejected credential from an outage, [Sync] and [SyncEach] are
// the loops of a type that fills an inventory, and [Notify] that of one that
// delivers events.
// Package plugintest checks a type against this contract.
package plugins
