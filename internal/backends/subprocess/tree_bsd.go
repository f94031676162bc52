//go:build unix && !linux

package subprocess

import "syscall"

func ownGroup() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }

// marked finds nothing here, so a child that leaves the process group gets away.
func marked(string) []int { return nil }
