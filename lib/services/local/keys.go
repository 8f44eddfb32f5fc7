package local

import (
	"fmt"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// formatVersion numbers the layout below and the records in it.
const formatVersion = "1"

// Keys, relative to the configured prefix. Associated data and backups use the
// relative form, so a store can be restored under another prefix.
const (
	formatKey    = "format"
	keyringKey   = "keyring"
	restoringKey = "restoring" // Present while a restore is incomplete.
	leaderKey    = "leader"

	serverSecretsDir = "secrets/"
	caKey            = serverSecretsDir + "ca"
	auditSecretKey   = serverSecretsDir + "audit"

	pluginsDir         = "plugins/"                        // <name>
	statusDir          = "plugin_status/"                  // <name>
	oauthDir           = "plugin_oauth/"                   // <name>
	cursorsDir         = "plugin_cursors/"                 // <name>
	inventoryDir       = "plugin_inventory/"               // <label>/<kind>/<id>
	credentialsDir     = "plugin_static_credentials/"      // <label>/<name>
	credentialNamesDir = "plugin_static_credential_names/" // <name>, holding <label>/<plugin>

	usersDir      = "users/"      // <name>
	identitiesDir = "identities/" // <name>/<serial>

	// Records under expiringDir are swept when they expire, and are not backed up.
	expiringDir    = "expiring/"
	invitationsDir = expiringDir + "invitations/"  // <digest of the token>
	firstUserDir   = expiringDir + "first_user/"   // <digest of the token>
	sessionsDir    = expiringDir + "sessions/"     // <digest of the token>
	oauthStatesDir = expiringDir + "oauth_states/" // <digest of the state>
	receiptsDir    = expiringDir + "receipts/"     // <request ID>

	auditHeadKey   = "audit/head"
	auditFloorKey  = "audit/floor"
	auditPrunedKey = "audit/pruned"
	pendingDir     = "audit/pending/"  // <hint>/<uid>
	segmentsDir    = "audit/segments/" // <last sequence number>
)

// sealedDirs are the places of all records that have a "sealed" field. Key
// rotation visits these and no others.
var sealedDirs = []string{serverSecretsDir, credentialsDir, oauthDir, usersDir}

func credentialsOf(label string) string { return credentialsDir + label + "/" }

func inventoryOf(label string) string { return inventoryDir + label + "/" }

// ordinal writes n so that keys sort by it.
func ordinal(n int64) string { return fmt.Sprintf("%016d", n) }

// span is the relative keys from start up to, and without, end.
type span struct{ start, end string }

func within(dir string) span { return span{dir, clientv3.GetPrefixRangeEnd(dir)} }

// after narrows the span to the keys above key.
func (s span) after(key string) span { return span{max(s.start, key+"\x00"), s.end} }
