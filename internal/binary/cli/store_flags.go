package cli

import (
	"strings"

	"github.com/alecthomas/kong"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/binary/daemon"
	"github.com/plugsafe/plugsafe/internal/binary/datadir"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/store/kms"
)

// storeFlags are for the commands that open the store themselves.
type storeFlags struct {
	RootKeyFile         string   `help:"The root key. By default the one of the last start or restore, or root.key in the data directory." type:"path" placeholder:"FILE" predictor:"file"`
	RootKeyKMS          string   `help:"The socket of a Kubernetes KMS v2 plugin that holds the root key, in place of a file." name:"root-key-kms" placeholder:"SOCKET" predictor:"file"`
	PreviousRootKeyFile string   `help:"The old root key, while it is being replaced." type:"path" placeholder:"FILE" predictor:"file"`
	PreviousRootKeyKMS  string   `help:"The same, if it is in a KMS." name:"previous-root-key-kms" placeholder:"SOCKET" predictor:"file"`
	EtcdEndpoints       []string `help:"An external etcd to use in place of the embedded one." placeholder:"URL"`
	EtcdPrefix          string   `help:"Where the keys go in etcd." default:"/plugsafe/"`
	EtcdCAFile          string   `help:"The CA of etcd's certificates." name:"etcd-ca-file" type:"path" placeholder:"FILE" predictor:"file"`
	EtcdCertFile        string   `help:"A client certificate for etcd." type:"path" placeholder:"FILE" predictor:"file"`
	EtcdKeyFile         string   `help:"That certificate's key." type:"path" placeholder:"FILE" predictor:"file"`
	EtcdUser            string   `help:"A user of etcd." placeholder:"NAME"`
	EtcdPasswordFile    string   `help:"A file with that user's password." type:"path" placeholder:"FILE" predictor:"file"`
	EtcdQuota           byteSize `help:"The embedded etcd's quota, or that of an external one before 3.6." default:"2GiB"`
}

func (f storeFlags) store(s *session) (daemon.Store, error) {
	current, err := rootKeySource("--root-key", f.RootKeyFile, f.RootKeyKMS)
	if err != nil {
		return daemon.Store{}, trace.Wrap(err)
	}
	previous, err := rootKeySource("--previous-root-key", f.PreviousRootKeyFile, f.PreviousRootKeyKMS)
	if err != nil {
		return daemon.Store{}, trace.Wrap(err)
	}
	return daemon.Store{
		DataDir:         datadir.Dir(s.DataDir),
		RootKey:         current,
		PreviousRootKey: previous,
		Prefix:          f.EtcdPrefix,
		QuotaBytes:      int64(f.EtcdQuota),
		Fatal:           s.exit,
		Endpoints:       f.EtcdEndpoints,
		CAFile:          f.EtcdCAFile,
		CertFile:        f.EtcdCertFile,
		KeyFile:         f.EtcdKeyFile,
		User:            f.EtcdUser,
		PasswordFile:    f.EtcdPasswordFile,
	}, nil
}

// rootKeySource reads the two flags whose names start with prefix.
func rootKeySource(prefix, file, endpoint string) (datadir.RootKeySource, error) {
	if endpoint == "" {
		return datadir.RootKeySource{File: file}, nil
	}
	if file != "" {
		return datadir.RootKeySource{}, hint.Add(
			trace.BadParameter("%[1]s-file and %[1]s-kms are both set, by flags, the environment or --config", prefix),
			"To move the root key, give the old one with --previous-root-key-file or --previous-root-key-kms.")
	}
	socket, err := kms.SocketPath(endpoint)
	if err != nil {
		return datadir.RootKeySource{}, hint.Add(trace.BadParameter("%s-kms %v", prefix, err),
			"Plugsafe does not call a KMS itself. Run its vendor's plugin for Kubernetes KMS v2 beside the server.")
	}
	if isAbstract := strings.HasPrefix(socket, "@"); !isAbstract {
		socket = kong.ExpandPath(socket)
	}
	return datadir.RootKeySource{KMS: socket}, nil
}
