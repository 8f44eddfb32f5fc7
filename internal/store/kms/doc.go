// Package kms is a root key behind a plugin that speaks the Kubernetes KMS v2
// protocol on a Unix socket.
//
// That protocol has no associated data, and takes only a few hundred bytes. So
// each message is sealed here, with AES-256-GCM under a fresh key, and the KMS
// seals that key alone. The result is [keyring.KMSMark] and an envelope in JSON.
package kms
