// Package accounts stores who may use a server: people with their passkeys,
// invitations and sessions, the OAuth flows that those sessions have begun, and
// identities. It also keeps what all servers must agree on while someone signs
// in: the count of their attempts, and the challenges that are used up.
//
// Bearer tokens are stored as digests, and password hashes are sealed.
package accounts
