// Package accounts stores who may use a server: people with their invitations
// and sessions, the OAuth flows that those sessions have begun, and identities.
//
// Bearer tokens are stored as digests, and password hashes are sealed.
package accounts
