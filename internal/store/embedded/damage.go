package embedded

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"syscall"
	"time"

	"github.com/gravitational/trace"
	"go.etcd.io/bbolt"
	bbolterrors "go.etcd.io/bbolt/errors"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/server/v3/etcdserver"
	"go.etcd.io/etcd/server/v3/storage/mvcc"
	"go.etcd.io/etcd/server/v3/storage/schema"
	"google.golang.org/protobuf/proto"

	"github.com/plugsafe/plugsafe/internal/util/files"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

func databaseIn(dir string) string { return filepath.Join(dir, "member", "snap", "db") }

// Damaged is the error for a record that the server cannot start without.
func (e *Etcd) Damaged(cause error) error {
	return damaged(databaseIn(e.cfg.Dir), trace.UserMessage(cause))
}

func damaged(path, cause string) error {
	return trace.Errorf("%s is damaged (%s); keep it, and load a backup into a new data directory "+
		"with 'plugsafe restore'", path, text.Clip(cause, 200))
}

// explain words a failure that etcd cannot go on from. cause is etcd's text, as it
// does not keep the errors that it reports.
func explain(dir, cause string) error {
	for _, noRoom := range []syscall.Errno{syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG} {
		if strings.Contains(cause, noRoom.Error()) {
			return trace.Errorf("%v (%v), and start the server again", &files.DiskFullError{Dir: dir}, noRoom)
		}
	}
	for _, notDamage := range []syscall.Errno{syscall.EACCES, syscall.EPERM, syscall.EROFS, syscall.EMFILE} {
		if strings.Contains(cause, notDamage.Error()) {
			return trace.Errorf("the embedded etcd cannot use %s: %s", dir, cause)
		}
	}
	return damaged(databaseIn(dir)+", or etcd's log in "+filepath.Join(dir, "member", "wal")+",", cause)
}

// contain turns a panic in work into an error. That includes a read of a mapped
// file beyond its end, which would otherwise end the process.
func contain(work func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	return work()
}

// checkDatabase reads the whole file before etcd does, which trusts it and would
// crash in a goroutine of its own. It leaves a damaged value to whoever reads that.
func checkDatabase(path string) error {
	info, err := os.Stat(path)
	if err != nil || info.Size() == 0 {
		return nil //nolint:nilerr // etcd makes one, and rebuilds it from its log if it can.
	}
	err = contain(func() error {
		db, err := bbolt.Open(path, 0o600, &bbolt.Options{ReadOnly: true, Timeout: time.Second})
		if err != nil {
			return err
		}
		defer db.Close()
		return db.View(func(tx *bbolt.Tx) error { return checkPages(tx, info.Size()) })
	})
	_, cannotOpen := errors.AsType[*os.PathError](err)
	if err == nil || cannotOpen || errors.Is(err, bbolterrors.ErrTimeout) {
		return trace.Wrap(err)
	}
	return damaged(path, err.Error())
}

func checkPages(tx *bbolt.Tx, fileBytes int64) error {
	if fileBytes < tx.Size() {
		return fmt.Errorf("it is cut short, at %d of %d bytes", fileBytes, tx.Size())
	}
	return tx.ForEach(func(name []byte, bucket *bbolt.Bucket) error {
		holdsRevisions := bytes.Equal(name, schema.Key.Name())
		var previous []byte
		return bucket.ForEach(func(key, value []byte) error {
			if inPlace := bytes.Compare(key, previous) > 0 && bucket.Get(key) != nil; !inPlace {
				return errors.New("its keys are out of order")
			}
			previous = key
			if !holdsRevisions {
				return nil
			}
			mvcc.BytesToBucketKey(key) // It panics at a malformed one.
			return proto.Unmarshal(value, new(mvccpb.KeyValue))
		})
	})
}

// logEndsEarly reports whether the database holds entries that etcd's log has lost.
// etcd would then ignore each new entry, and never become ready.
func logEndsEarly(server *etcdserver.EtcdServer) bool {
	applied, _ := schema.ReadConsistentIndex(server.Backend().ReadTx())
	return server.Leader() != 0 && server.CommittedIndex() < applied
}
