package files

import "syscall"

// DiskFullError is a [syscall.ENOSPC] that names the place.
type DiskFullError struct{ Dir string }

func (e *DiskFullError) Error() string {
	return "the disk that holds " + e.Dir + " is full; free some room on it"
}

func (e *DiskFullError) Unwrap() error { return syscall.ENOSPC }

// CheckRoom fails with a [*DiskFullError] if the disk that holds dir has under leastBytes free.
func CheckRoom(dir string, leastBytes uint64) error {
	var disk syscall.Statfs_t
	isKnown := syscall.Statfs(dir, &disk) == nil && disk.Blocks > 0
	if isKnown && disk.Bavail*uint64(disk.Bsize) < leastBytes {
		return &DiskFullError{Dir: dir}
	}
	return nil
}
