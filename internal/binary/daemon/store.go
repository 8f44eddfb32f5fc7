package daemon

import (
	"context"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/gravitational/trace"
	"github.com/sirupsen/logrus"
	"go.etcd.io/etcd/client/pkg/v3/transport"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/plugsafe/plugsafe/internal/binary/datadir"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/store/embedded"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// Store says where the state is and which keys open it.
type Store struct {
	DataDir datadir.Dir
	// RootKey may be zero; see [Store.rootKeyCandidates].
	RootKey, PreviousRootKey datadir.RootKeySource
	Prefix                   string
	QuotaBytes               int64
	// Fatal is [embedded.Config.Fatal].
	Fatal func(error)

	// Endpoints selects an external etcd, to which the other fields apply.
	Endpoints                 []string
	CAFile, CertFile, KeyFile string
	User, PasswordFile        string
}

// openEtcd is a connection to the store, and the lock on the data directory.
type openEtcd struct {
	client *clientv3.Client
	// embedded is nil for an external etcd.
	embedded *embedded.Etcd
	close    func()
}

// checkDisk fails while an embedded etcd has no room to write in.
func (e *openEtcd) checkDisk() error {
	if e.embedded == nil {
		return nil
	}
	return e.embedded.CheckDisk()
}

func (s Store) open(ctx context.Context, log logrus.FieldLogger) (*openEtcd, error) {
	if len(s.Endpoints) == 0 && s.CAFile+s.CertFile+s.KeyFile+s.User+s.PasswordFile != "" {
		return nil, trace.BadParameter("the settings for etcd's TLS and user need --etcd-endpoints")
	}
	unlock, err := s.DataDir.Lock()
	if trace.IsAlreadyExists(err) {
		return nil, hint.Add(err, "Stop the other server, or give another --data-dir.")
	}
	if err != nil {
		return nil, s.explainOwner(err)
	}
	etcd := &openEtcd{}
	if len(s.Endpoints) > 0 {
		etcd.client, err = s.dial()
		etcd.close = func() {
			_ = etcd.client.Close()
			unlock()
		}
	} else {
		etcd.embedded, err = embedded.Start(ctx, embedded.Config{
			Dir:        s.DataDir.Etcd(),
			QuotaBytes: s.QuotaBytes,
			Log:        log,
			Fatal:      s.Fatal,
		})
		if err == nil {
			etcd.client = etcd.embedded.Client
			etcd.close = func() {
				etcd.embedded.Close()
				unlock()
			}
		} else {
			err = s.explainOwner(err)
		}
	}
	if err != nil {
		unlock()
		return nil, trace.Wrap(err)
	}
	return etcd, nil
}

// explainOwner goes by the words, as etcd keeps nothing else of a cause.
func (s Store) explainOwner(err error) error {
	if !strings.Contains(err.Error(), syscall.EACCES.Error()) {
		return trace.Wrap(err)
	}
	return hint.Add(err, "This runs as user %[1]d, who must own the data directory and all in it: chown -R %[1]d %[2]s",
		os.Getuid(), s.DataDir)
}

const etcdHint = "Check --etcd-endpoints, that etcd has a quorum, and the --etcd-* flags for its TLS and its user."

func (s Store) dial() (_ *clientv3.Client, err error) {
	cfg := clientv3.Config{
		Endpoints:            s.Endpoints,
		Username:             s.User,
		Logger:               zap.NewNop(),
		DialTimeout:          5 * time.Second,
		DialKeepAliveTime:    10 * time.Second,
		DialKeepAliveTimeout: 2 * time.Second,
	}
	if (s.User == "") != (s.PasswordFile == "") || (s.CertFile == "") != (s.KeyFile == "") {
		return nil, trace.BadParameter(
			"--etcd-user goes with --etcd-password-file, and --etcd-cert-file with --etcd-key-file")
	}
	if s.PasswordFile != "" {
		password, err := text.ReadFile(s.PasswordFile)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		cfg.Password = strings.TrimSuffix(string(password), "\n")
	}
	if s.CAFile != "" || s.CertFile != "" {
		isPlainHTTP := func(endpoint string) bool { return strings.HasPrefix(endpoint, "http://") }
		if slices.ContainsFunc(s.Endpoints, isPlainHTTP) {
			return nil, trace.BadParameter("an http:// endpoint would ignore the TLS settings for etcd; use https://")
		}
		info := transport.TLSInfo{TrustedCAFile: s.CAFile, CertFile: s.CertFile, KeyFile: s.KeyFile}
		cfg.TLS, err = info.ClientConfig()
		if err != nil {
			return nil, trace.Wrap(err)
		}
	}
	client, err := clientv3.New(cfg)
	if err != nil {
		return nil, hint.Add(trace.ConnectionProblem(nil, "cannot connect to etcd: %v", err), etcdHint)
	}
	return client, nil
}
