package nemesis

import "time"

// Disk is what faults do to the calls that one node makes on its data. The zero
// value is a healthy disk.
type Disk struct {
	// Delay is how long each sync that has something to write takes.
	Delay time.Duration `json:"delay,omitempty"`
	// FailWrites and FailSyncs are the chances that such a call fails with EIO, from 0 to 1.
	FailWrites float64 `json:"fail_writes,omitempty"`
	FailSyncs  float64 `json:"fail_syncs,omitempty"`
	// Full fails every call that needs more room, with ENOSPC.
	Full bool `json:"full,omitempty"`
	// Seed decides which calls fail.
	Seed uint64 `json:"seed,omitempty"`
}

// Outage says how a node loses power.
type Outage struct {
	// AtSync waits briefly for a node to sync, and strikes before that sync takes effect.
	AtSync bool
	// Torn lets Seed choose a part of the unsynced changes to survive.
	Torn bool
	Seed uint64
}

// Damage says how one of a stopped node's files is corrupted. Seed chooses the file and the place.
type Damage struct {
	// Truncate cuts the file short; otherwise one bit is flipped.
	Truncate bool
	Seed     uint64
}

// FileEffect is what a disk fault did to one file, as the history shows it.
type FileEffect struct {
	// File is a path within the data folder, or a key in a node's store.
	File string `json:"file"`
	// LostBytes counts written bytes that a power loss or a truncation took.
	LostBytes int64 `json:"lost_bytes,omitempty"`
	// Undone lists the other changes that a power loss took back: "create", "remove",
	// "rename", "resize" and "attributes".
	Undone []string `json:"undone,omitempty"`
	// FlippedAt is the offset of the byte in which a bit was flipped.
	FlippedAt *int64 `json:"flipped_at,omitempty"`
	// These count the calls that were made to fail or to wait.
	FailedWrites int `json:"failed_writes,omitempty"`
	FailedSyncs  int `json:"failed_syncs,omitempty"`
	SlowSyncs    int `json:"slow_syncs,omitempty"`
}
