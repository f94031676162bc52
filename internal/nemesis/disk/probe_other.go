//go:build !linux

package disk

import "errors"

// Probe reports why the data folder cannot be mounted here.
func Probe() error { return errors.New("disk faults need Linux") }
