// Package local stores plugins and their credentials in etcd. It implements the
// storage interfaces of package services.
//
// [Open] a [Backend], put a [PluginsService] and a [PluginStaticCredentialsService]
// on it, and give it to the plugin manager. Whatever goes through them:
//
//   - Is encrypted before it is written, and opens only at its key and for its
//     plugin's destination.
//   - Is all or nothing: a change and its audit events are one transaction.
//   - Has one owner. The label that ties credentials to their plugin is drawn here,
//     and no caller can set it.
//   - Is audited. No secret is returned until an event that covers it is stored.
//
// Storage checks no roles and calls no vendor. Package auth adds both.
//
// A plugin's credentials sit under its label, so a lookup is one range read. Each
// change of them rewrites the plugin's key and is guarded on it, because etcd's
// compare over a range misses deletes. Listing never decrypts. It and deleting
// work on records that no longer decode.
package local
