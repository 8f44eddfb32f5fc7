// Package layout lists every key that Plugsafe keeps in etcd.
//
// Keys are relative to the configured prefix. Encryption and backups use that
// relative form, so a store can be restored under another prefix.
package layout

import "fmt"

// Version numbers the layout below and the records in it.
const Version = "2"

// DefaultPrefix is where keys go unless told otherwise.
const DefaultPrefix = "/plugsafe/"

// The store's own keys.
const (
	Format    = "format"
	Keyring   = "keyring"
	Restoring = "restoring" // Present while a restore is incomplete.
	Leader    = "leader"
	Timeline  = "timeline" // Rewritten by each restore.

	ServerSecrets = "secrets/"
	CA            = ServerSecrets + "ca"
	OldCA         = ServerSecrets + "old_ca" // Present while the CA is being replaced.
	AuditSecret   = ServerSecrets + "audit"
)

// The directories of plugins and of what they own, each with the rest of its keys.
const (
	Plugins         = "plugins/"                        // <name>
	Statuses        = "plugin_status/"                  // <name>
	OAuthTokens     = "plugin_oauth/"                   // <name>
	FormerSecrets   = "plugin_former_secrets/"          // <name>
	Cursors         = "plugin_cursors/"                 // <name>
	Rotations       = "plugin_rotations/"               // <name>
	Candidates      = "plugin_candidates/"              // <name>
	Inventory       = "plugin_inventory/"               // <label>/<kind>/<id>
	Credentials     = "plugin_static_credentials/"      // <label>/<name>
	CredentialNames = "plugin_static_credential_names/" // <name>, holding <label>/<plugin>
)

// The directories of accounts.
const (
	Users      = "users/"        // <name>
	Identities = "identities/"   // <name>/<serial>
	CAMoves    = "ca_moves/"     // <name of an identity>, while the CA is being replaced
	Passkeys   = "passkeys/"     // <handle of a user>
	Subjects   = "sso_subjects/" // <digest of the issuer and the subject>, holding the user's name
)

// Records under Expiring are swept when they expire, and are not backed up.
const (
	Expiring    = "expiring/"
	Invitations = Expiring + "invitations/"  // <digest of the token>
	FirstUser   = Expiring + "first_user/"   // <digest of the token>
	Sessions    = Expiring + "sessions/"     // <digest of the token>
	Logins      = Expiring + "logins/"       // <digest of the certificate's serial number>
	LoginCodes  = Expiring + "login_codes/"  // <digest of the code and the key>
	Challenges  = Expiring + "challenges/"   // <random part of one that is used up>
	Attempts    = Expiring + "attempts/"     // <MAC of what is limited>
	OAuthStates = Expiring + "oauth_states/" // <digest of the state><digest of the session>
	Receipts    = Expiring + "receipts/"     // <request ID>
)

// The keys of the audit log.
const (
	AuditHead     = "audit/head"
	AuditFloor    = "audit/floor"
	AuditPruned   = "audit/pruned"
	AuditPruning  = "audit/pruning"   // Present while a server prunes.
	AuditKept     = "audit/kept/"     // <last sequence number of a pruned segment>
	AuditPending  = "audit/pending/"  // <hint>/<uid>
	AuditSegments = "audit/segments/" // <last sequence number>
)

// End is above every key, as they all start with a lower-case word.
const End = "\x7f"

// A new kind of record belongs in each of these lists that describes it.
var (
	// Sealed are the places of all records that have a "sealed" field. Key
	// rotation visits these and no others.
	Sealed = []string{ServerSecrets, Credentials, FormerSecrets, OAuthTokens, Rotations, Candidates, Users}
	// ByPluginName hold one record for each plugin, which is deleted with it.
	ByPluginName = []string{Plugins, Statuses, OAuthTokens, FormerSecrets, Cursors, Rotations, Candidates}
	// ByPluginLabel hold a directory for each plugin, which is deleted with it.
	ByPluginLabel = []string{Credentials, Inventory}
)

// PluginsAndStatuses are two directories with no other between them, so one watch can follow both.
var PluginsAndStatuses = []string{Statuses, Plugins}

// CredentialsOf is the directory of one plugin's credentials.
func CredentialsOf(label string) string { return Credentials + label + "/" }

// InventoryOf is the directory of one plugin's inventory.
func InventoryOf(label string) string { return Inventory + label + "/" }

// Ordinal writes n so that keys sort by it.
func Ordinal(n int64) string { return fmt.Sprintf("%016d", n) }
