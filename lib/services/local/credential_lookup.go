package local

import (
	"cmp"
	"context"
	"slices"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
)

// maxLabelMatches bounds a lookup by labels, which is not paged.
const maxLabelMatches = 100

// GetCredentialOwner looks a name up in the index.
func (s *Store) GetCredentialOwner(ctx context.Context, name string, freshness Freshness) (Owner, error) {
	kv, err := s.get(ctx, credentialNamesDir+name, freshness.options()...)
	if err != nil {
		return Owner{}, trace.Wrap(err)
	}
	if kv == nil {
		return Owner{}, credentialNotFound(name)
	}
	return decodeOwner(kv), nil
}

func credentialNotFound(name string) error {
	return trace.NotFound("credential %q does not exist", name)
}

// GetPluginStaticCredentials returns the credential called name.
func (s *Store) GetPluginStaticCredentials(ctx context.Context, name string, freshness Freshness) (*Credential, error) {
	owner, err := s.GetCredentialOwner(ctx, name, freshness)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	kv, err := s.get(ctx, credentialsOf(owner.Label)+name, freshness.options()...)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if kv == nil {
		return nil, credentialNotFound(name)
	}
	c := s.decodeCredential(kv)
	c.Plugin = owner.Plugin
	return c, nil
}

// CredentialsOf returns all of a plugin's credentials, newest first, in one range read.
func (s *Store) CredentialsOf(ctx context.Context, label string) ([]*Credential, error) {
	reply, err := s.do(ctx, s.opRange(within(credentialsOf(label))))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	credentials := make([]*Credential, len(reply.Get().Kvs))
	for i, kv := range reply.Get().Kvs {
		credentials[i] = s.decodeCredential(kv)
	}
	slices.SortFunc(credentials, newestFirst)
	return credentials, nil
}

func newestFirst(a, b *Credential) int {
	return cmp.Or(cmp.Compare(a.Plugin, b.Plugin), cmp.Compare(b.Sequence, a.Sequence))
}

// GetPluginStaticCredentialsByLabels returns the credentials that carry all of
// labels, each plugin's newest first. Without the plugin label it has to scan.
func (s *Store) GetPluginStaticCredentialsByLabels(ctx context.Context, labels map[string]string) ([]*Credential, error) {
	if len(labels) == 0 {
		return nil, types.BadField("labels", "is empty: an empty selector does not mean everything")
	}
	differs := func(c *Credential) bool { return !types.MatchLabels(c.Metadata.Labels, labels) }
	if label, ok := labels[types.PluginLabel]; ok {
		credentials, err := s.CredentialsOf(ctx, label)
		return slices.DeleteFunc(credentials, differs), trace.Wrap(err)
	}
	var matches []*Credential
	err := s.scan(ctx, within(credentialsDir), func(kv keyValue) error {
		if c := s.decodeCredential(kv); !differs(c) {
			matches = append(matches, c)
		}
		if len(matches) > maxLabelMatches {
			return trace.LimitExceeded("the labels match more than the limit of %d credentials; add labels", maxLabelMatches)
		}
		return nil
	})
	slices.SortFunc(matches, newestFirst)
	return matches, trace.Wrap(err)
}

// ListPluginStaticCredentials returns a page of all credentials in order of name.
func (s *Store) ListPluginStaticCredentials(ctx context.Context, page types.Page) ([]types.CredentialInfo, string, error) {
	return listPage(ctx, s, credentialNamesDir, page, false, func(index []keyValue) ([]*types.CredentialInfo, error) {
		var infos []*types.CredentialInfo
		for part := range slices.Chunk(index, maxBatchOps) {
			reads := make([]clientv3.Op, len(part))
			for i, kv := range part {
				reads[i] = s.opGet(credentialsOf(decodeOwner(kv).Label) + s.rel(kv, credentialNamesDir))
			}
			found, _, err := s.getAll(ctx, reads...)
			if err != nil {
				return nil, trace.Wrap(err)
			}
			for i, kvs := range found {
				var info *types.CredentialInfo
				if len(kvs) > 0 {
					info = &s.decodeCredential(kvs[0]).CredentialInfo
					info.Plugin = decodeOwner(part[i]).Plugin
				}
				infos = append(infos, info)
			}
		}
		return infos, nil
	})
}

// GetPluginByCredential returns, without its status, the plugin that owns the
// credential called name.
func (s *Store) GetPluginByCredential(ctx context.Context, name string) (plugin *Plugin, err error) {
	err = retryStale(ctx, func() error {
		owner, err := s.GetCredentialOwner(ctx, name, Latest)
		if err != nil {
			return trace.Wrap(err)
		}
		found, _, err := s.getAll(ctx, s.opGet(credentialNamesDir+name), s.opGet(pluginsDir+owner.Plugin))
		switch {
		case err != nil:
			return trace.Wrap(err)
		case len(found[0]) == 0 || decodeOwner(found[0][0]) != owner:
			return ErrStale
		case len(found[1]) == 0:
			return pluginNotFound(owner.Plugin)
		}
		plugin = s.decodePlugin(found[1][0], nil)
		return nil
	})
	return plugin, trace.Wrap(err)
}
