package types

import "time"

// KeyStatus describes the keys that encrypt the store.
type KeyStatus struct {
	Keys []DataKey `json:"keys"`
	// Rotating is true from the start of a key rotation to its end.
	Rotating bool `json:"rotating"`
	// PreviousRootKey is true while a replaced root key still opens the keyset.
	PreviousRootKey bool `json:"previous_root_key"`
	// RootKeyID is the name under which a KMS has sealed the keyset. It is empty for a key file.
	RootKeyID string `json:"root_key_id,omitempty"`
}

// DataKey is one key of the keyset.
type DataKey struct {
	ID uint32 `json:"id"`
	// Primary marks the key that encrypts new records.
	Primary bool      `json:"primary"`
	Created time.Time `json:"created"`
	Records int64     `json:"records"`
}

// KeyProgress reports on a running key rotation.
type KeyProgress struct {
	Done, Total int64
	// Unreadable names the records found so far that do not decrypt. They keep
	// their key in the keyset.
	Unreadable []string
}

// StoreStatus describes the room in etcd.
type StoreStatus struct {
	SizeBytes  int64 `json:"size_bytes"`
	InUseBytes int64 `json:"in_use_bytes"`
	QuotaBytes int64 `json:"quota_bytes"`
	AuditBytes int64 `json:"audit_bytes"`
	// Full is true while etcd refuses writes.
	Full bool `json:"full"`
	// InventoryItems counts those of all plugins, and LargestInventory those of one.
	InventoryItems   int64         `json:"inventory_items"`
	LargestInventory InventorySize `json:"largest_inventory,omitzero"`
	// ForeignKeys counts etcd's keys outside Plugsafe's prefix, if its user may read them.
	ForeignKeys int64 `json:"foreign_keys,omitempty"`
}

// InventorySize is how much one plugin has synced.
type InventorySize struct {
	Plugin string `json:"plugin"`
	Items  int64  `json:"items"`
}

// RecoverRequest says what to give up, beyond etcd's history, to free room in the store.
type RecoverRequest struct {
	// PruneAudit deletes the older half of the audit log.
	PruneAudit bool
	// DropInventory names the plugins whose inventory is deleted. A later sync brings
	// it back if it fits.
	DropInventory []string
}
