package embedded

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/sirupsen/logrus"
	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/internal/util/files"
)

const pageBytes = 4096

// filled returns the directory of a stopped etcd with some hundred pages in its database.
func filled(t *testing.T) string {
	dir := t.TempDir()
	etcd, err := Start(t.Context(), Config{Dir: dir, NoFsync: true, Log: logrus.New()})
	require.NoError(t, err)
	defer etcd.Close()
	for i := range 600 {
		_, err := etcd.Client.Put(t.Context(), fmt.Sprint("key", i), strings.Repeat("x", 1000))
		require.NoError(t, err)
	}
	return dir
}

func zero(path string, offset, bytes int64) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = file.WriteAt(make([]byte, bytes), offset)
	return errors.Join(err, file.Close())
}

func TestDamageIsNamedWithTheWayOut(t *testing.T) {
	walIn := func(dir string) string {
		return filepath.Join(dir, "member", "wal", "0000000000000000-0000000000000000.wal")
	}
	for name, damage := range map[string]func(dir string) error{
		"the start is zeroed":  func(dir string) error { return zero(databaseIn(dir), 0, 4*pageBytes) },
		"the middle is zeroed": func(dir string) error { return zero(databaseIn(dir), 40*pageBytes, 40*pageBytes) },
		"it is cut short":      func(dir string) error { return os.Truncate(databaseIn(dir), 50*pageBytes) },
		"the log is empty":     func(dir string) error { return os.Truncate(walIn(dir), 0) },
		"the log ends early":   func(dir string) error { return zero(walIn(dir), 2*pageBytes, pageBytes) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := filled(t)
			require.NoError(t, damage(dir))
			_, err := Start(t.Context(), Config{Dir: dir, Log: logrus.New()})
			require.ErrorContains(t, err, databaseIn(dir))
			require.ErrorContains(t, err, "plugsafe restore")
		})
	}
}

func TestAFullDiskRefusesPutsAndNothingElse(t *testing.T) {
	etcd, ctx := start(t, t.TempDir(), 0), t.Context()
	defer etcd.Close()
	full := sparingKV{KV: etcd.Client.KV, checkRoom: func() error { return &files.DiskFullError{Dir: "/data"} }}

	_, err := full.Do(ctx, clientv3.OpTxn(nil, []clientv3.Op{clientv3.OpPut("key", "")}, nil))
	require.ErrorContains(t, err, "the disk that holds /data is full")
	_, err = full.Do(ctx, clientv3.OpTxn(nil, []clientv3.Op{clientv3.OpGet("key"), clientv3.OpDelete("key")}, nil))
	require.NoError(t, err)

	died := explain("/data", "failed to commit tx: write /data/member/snap/db: "+syscall.ENOSPC.Error())
	require.ErrorContains(t, died, "the disk that holds /data is full")
	require.NotContains(t, died.Error(), "restore")
}
