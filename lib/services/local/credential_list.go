package local

import (
	"context"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/services"
)

// CredentialsOf describes all of a plugin's credentials, newest first, in one range read.
func (s *PluginStaticCredentialsService) CredentialsOf(
	ctx context.Context, plugin *services.StoredPlugin,
) ([]types.CredentialInfo, error) {
	entry, err := entryOf(plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return s.describeAll(ctx, entry)
}

func (s *PluginStaticCredentialsService) describeAll(
	ctx context.Context, plugin pluginEntry,
) ([]types.CredentialInfo, error) {
	credentials, err := s.backend.credentialsUnder(ctx, plugin.Label, plugin.Credentials)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	infos := make([]types.CredentialInfo, len(credentials))
	for i, c := range credentials {
		infos[i] = c.CredentialInfo
		infos[i].Plugin = plugin.name
	}
	return infos, nil
}

// ListPluginStaticCredentials returns a page of credentials without their secrets.
func (s *PluginStaticCredentialsService) ListPluginStaticCredentials(
	ctx context.Context, query types.CredentialQuery,
) ([]types.CredentialInfo, string, error) {
	switch {
	case query.Name != "":
		infos, err := s.listOne(ctx, query)
		return infos, "", trace.Wrap(err)
	case query.Plugin != "":
		infos, err := backend.RetryValue(ctx, func() ([]types.CredentialInfo, error) {
			return s.listOfPlugin(ctx, query.Plugin)
		})
		return infos, "", trace.Wrap(err)
	}
	all := backend.List[types.CredentialInfo]{
		Dir: layout.CredentialNames,
		Convert: func(index []backend.Record) ([]*types.CredentialInfo, error) {
			return s.describeIndexed(ctx, index)
		},
	}
	return all.Page(ctx, s.backend.etcd, query.Page)
}

// ListCredentialsOfSome returns a page of the credentials of the plugins that wanted
// chooses. Its token names no other.
func (s *PluginStaticCredentialsService) ListCredentialsOfSome(
	ctx context.Context, page types.Page, wanted func(plugin string) (bool, error),
) ([]types.CredentialInfo, string, error) {
	convert := func(index []backend.Record) ([]*types.CredentialInfo, error) {
		infos, err := s.describeIndexed(ctx, index)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		for i, indexed := range index {
			isWanted, err := wanted(decodeIndex(indexed).plugin)
			if err != nil {
				return nil, trace.Wrap(err)
			}
			if !isWanted {
				infos[i] = nil
			}
		}
		return infos, nil
	}
	some := backend.List[types.CredentialInfo]{Dir: layout.CredentialNames, Convert: convert, Sparse: true}
	return some.Page(ctx, s.backend.etcd, page)
}

func (s *PluginStaticCredentialsService) listOne(
	ctx context.Context, query types.CredentialQuery,
) ([]types.CredentialInfo, error) {
	c, err := s.backend.credentialByName(ctx, query.Name)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if query.Plugin != "" && query.Plugin != c.Plugin {
		return nil, trace.NotFound("plugin %q has no credential %q", query.Plugin, query.Name)
	}
	return []types.CredentialInfo{c.CredentialInfo}, nil
}

// listOfPlugin is stale if the plugin is replaced by another of its name meanwhile.
func (s *PluginStaticCredentialsService) listOfPlugin(
	ctx context.Context, name string,
) ([]types.CredentialInfo, error) {
	plugin, err := s.backend.readPlugin(ctx, name)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	infos, err := s.describeAll(ctx, plugin)
	if err != nil || len(infos) > 0 {
		return infos, trace.Wrap(err)
	}
	// It may have none because it was deleted between the two reads.
	now, err := s.backend.readPlugin(ctx, name)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if now.Label != plugin.Label {
		return nil, services.ErrStale
	}
	return infos, nil
}

// describeIndexed reads the credentials that index names. Those deleted since are nil.
func (s *PluginStaticCredentialsService) describeIndexed(
	ctx context.Context, index []backend.Record,
) ([]*types.CredentialInfo, error) {
	var infos []*types.CredentialInfo
	for part := range slices.Chunk(index, backend.MaxOps) {
		keys := make([]string, len(part))
		for i, indexed := range part {
			keys[i] = decodeIndex(indexed).credentialKey()
		}
		found, err := s.backend.etcd.GetMany(ctx, keys...)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		for i, raw := range found {
			var info *types.CredentialInfo
			if raw.Exists() {
				info = &decodeIndex(part[i]).decode(raw).CredentialInfo
			}
			infos = append(infos, info)
		}
	}
	return infos, nil
}
