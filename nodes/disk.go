package nodes

import "github.com/faultline/faultline/checkers/history"

// Disk is storage that a power loss can set back. Env.Load reads it.
type Disk interface {
	// Write stores a value where it survives a crash. A power loss may take it, and leave
	// any older value of the key back to the last synced one. After an error nothing has changed.
	Write(key string, value history.Value) error
	// Sync makes every earlier Write durable, those from before a crash too, and then calls
	// done. The node runs on meanwhile, and syncs finish in order. After an error it may try again.
	Sync(done func(error))
}

// DiskOf returns a node's disk. For an Env that faultline did not make, such as
// a wrapper or a test's fake, it is one that saves each write at once.
func DiskOf(env Env) Disk {
	if disk, ok := env.(Disk); ok {
		return disk
	}
	return savingDisk{env}
}

type savingDisk struct{ env Env }

func (d savingDisk) Write(key string, value history.Value) error {
	d.env.Save(key, value)
	return nil
}

func (d savingDisk) Sync(done func(error)) { d.env.After(0, func() { done(nil) }) }
