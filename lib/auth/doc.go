// Package auth is the auth server: the only part that can read a credential.
//
// [Server] holds the lifecycle rules and runs the plugins. Nothing reaches its
// operations except through [ServerWithRoles], which checks the access table
// and then delegates. The gRPC service only converts messages.
//
// To embed it, call [New], register it on a gRPC server with
// [Server.RegisterGRPC], and call [Server.Run]. It keeps no global state and
// does not link the etcd server.
package auth
