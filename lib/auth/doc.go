// Package auth is the auth server: the only part of a deployment that can read a credential.
//
// [Server] holds the lifecycle rules and runs the plugins. Nothing reaches its
// operations except through [ServerWithRoles], which checks the access table
// and then delegates. The gRPC service only converts messages.
//
// Each write of a plugin is an operation in save.go or apply.go. It reads the
// plugin, makes a plan from the shared steps in plan.go, tries the credential at
// the vendor, and hands the plan to storage. write.go repeats that while it is
// stale, and sees to it that a request which is sent twice is applied once.
//
// People prove who they are in the signin_*.go files, one for each method. Each is an
// attempt, which signin.go throttles, audits and turns into a session.
//
// To embed it, call [New], register it on a gRPC server with
// [Server.RegisterGRPC], and call [Server.Run]. It keeps no global state and
// does not link the etcd server.
package auth
