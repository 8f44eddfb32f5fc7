package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/gravitational/trace"
	"github.com/sirupsen/logrus"
	"github.com/tink-crypto/tink-go/v2/tink"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/internal/binary/datadir"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/internal/store/kms"
)

var errNoRootKey = errors.New("missing")

// rootKeyCandidates is the root key that was given. Without one, it is the key that
// last opened this data directory's store, and then the directory's own.
func (s Store) rootKeyCandidates() []datadir.RootKeySource {
	if !s.RootKey.IsZero() {
		return []datadir.RootKeySource{s.RootKey}
	}
	last := s.DataDir.RememberedRootKey()
	isBeingReplaced := last == s.PreviousRootKey
	if last.IsZero() || isBeingReplaced {
		return []datadir.RootKeySource{s.DataDir.RootKey()}
	}
	return []datadir.RootKeySource{last, s.DataDir.RootKey()}
}

// ensureRootKey generates a key file for an empty store, and for no other.
func (s Store) ensureRootKey(ctx context.Context, client *clientv3.Client, log logrus.FieldLogger) error {
	var path string
	for _, source := range s.rootKeyCandidates() {
		path = source.File
		if _, err := os.Stat(path); source.KMS != "" || !errors.Is(err, os.ErrNotExist) {
			return nil
		}
	}
	empty, err := backend.IsEmpty(ctx, client, s.Prefix)
	if err != nil || !empty {
		return hint.Add(err, etcdHint)
	}
	if err := keyring.CreateRootKeyFile(path); errors.Is(err, os.ErrExist) {
		return nil // A server that shares the file was faster.
	} else if err != nil {
		return hint.Add(err, "The server makes a root key at its first start, and cannot write there. "+
			"Make it yourself with 'plugsafe keys generate %s', and let the server's user read it.", path)
	}
	log.Infof("Created the root key %s. Keep a copy apart from the backups: nothing opens without it.", path)
	return nil
}

// withRootKey calls open with each candidate, and returns the one that opened the data.
// If none does, the error is about the first.
func (s Store) withRootKey(open func(keyring.Roots) error) (datadir.RootKeySource, keyring.Roots, error) {
	var roots keyring.Roots
	var err, firstErr error
	if !s.PreviousRootKey.IsZero() {
		if roots.Previous, err = loadRootKey(s.PreviousRootKey); err != nil {
			return datadir.RootKeySource{}, roots, hint.Add(err,
				"Give the key that is being replaced. Once 'plugsafe keys rotate' has run, leave that setting out.")
		}
	}
	for _, source := range s.rootKeyCandidates() {
		if roots.Current, err = loadRootKey(source); err == nil {
			err = open(roots)
		}
		isMissingOrWrong := errors.Is(err, errNoRootKey) || errors.Is(err, keyring.ErrWrongRootKey)
		if !isMissingOrWrong {
			return source, roots, explainOpening(err, source)
		}
		firstErr = cmp.Or(firstErr, explainOpening(err, source))
	}
	return datadir.RootKeySource{}, roots, s.pointToLastKey(firstErr)
}

// pointToLastKey helps someone who has given a new root key, and not the old one.
func (s Store) pointToLastKey(err error) error {
	last := cmp.Or(s.DataDir.RememberedRootKey(), s.DataDir.RootKey())
	_, noFile := os.Stat(last.File)
	wasTried := slices.Contains(s.rootKeyCandidates(), last) || last == s.PreviousRootKey
	if wasTried || (last.KMS == "" && noFile != nil) {
		return err
	}
	return hint.Add(err, "%s This data directory has had %s.", hint.Of(err), last)
}

func loadRootKey(source datadir.RootKeySource) (tink.AEAD, error) {
	if info, err := os.Stat(source.KMS); err == nil && info.Mode().IsRegular() {
		return nil, hint.Add(trace.BadParameter("%s is a file, and no socket", source.KMS),
			"Name a key file with --root-key-file or --previous-root-key-file.")
	}
	if source.KMS != "" {
		return kms.New(source.KMS), nil
	}
	if info, err := os.Stat(source.File); err == nil && info.Mode().Type() == os.ModeSocket {
		return nil, hint.Add(trace.BadParameter("%s is a socket, and no key file", source.File),
			"Name a KMS plugin's socket with --root-key-kms or --previous-root-key-kms.")
	}
	key, err := keyring.ReadRootKeyFile(source.File)
	if errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("the root key %s is %w", source.File, errNoRootKey)
	}
	return key, trace.Wrap(err)
}

// isSameKey finds a copy of a key file too. It leaves a KMS alone.
func isSameKey(roots keyring.Roots) bool {
	_, currentIsRemote := roots.Current.(keyring.Remote)
	_, previousIsRemote := roots.Previous.(keyring.Remote)
	if roots.Previous == nil || currentIsRemote || previousIsRemote {
		return false
	}
	sealed, _ := roots.Current.Encrypt(nil, nil) // Without one, the next step fails.
	_, err := roots.Previous.Decrypt(sealed, nil)
	return err == nil
}

// explainOpening adds the next step to a failure to open a store or a backup.
func explainOpening(err error, source datadir.RootKeySource) error {
	switch {
	case errors.Is(err, errNoRootKey):
		return hint.Add(err, "Put the key that the data was encrypted with there, "+
			"or name it with --root-key-file or --root-key-kms. A new key is never made for existing data.")
	case errors.Is(err, keyring.ErrWrongRootKey):
		message := fmt.Sprintf("wrong root key: %s does not open this data", source)
		if mismatch, ok := errors.AsType[*keyring.MismatchError](err); ok {
			message += "; " + mismatch.Why
		}
		return hint.Add(trace.BadParameter("%s", message),
			"Give the right key with --root-key-file or --root-key-kms. If you are replacing it, "+
				"give the old one with --previous-root-key-file or --previous-root-key-kms.")
	case keyring.IsOutage(err):
		return hint.Add(err, "This says nothing of the key or the data. "+
			"See that the KMS plugin runs and reaches its KMS, and try again.")
	case trace.IsConnectionProblem(err):
		return hint.Add(err, etcdHint)
	}
	return trace.Wrap(err)
}
