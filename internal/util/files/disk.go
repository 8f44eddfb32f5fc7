package files

import "syscall"

// leastFreeBytes is about what one commit of the embedded etcd can take.
const leastFreeBytes = 8 << 20

// DiskFullError is a [syscall.ENOSPC] that names the place.
type DiskFullError struct{ Dir string }

func (e *DiskFullError) Error() string {
	return "the disk that holds " + e.Dir + " is full; free some room on it"
}

func (e *DiskFullError) Unwrap() error { return syscall.ENOSPC }

// CheckRoom fails with a [*DiskFullError] if the disk that holds dir is as good as full.
func CheckRoom(dir string) error {
	var disk syscall.Statfs_t
	isKnown := syscall.Statfs(dir, &disk) == nil && disk.Blocks > 0
	if isKnown && disk.Bavail*uint64(disk.Bsize) < leastFreeBytes {
		return &DiskFullError{Dir: dir}
	}
	return nil
}
