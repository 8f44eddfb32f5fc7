package local

import (
	"cmp"
	"context"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// maxLabelMatches bounds a scan for labels, which is not paged.
const maxLabelMatches = 100

func credentialNotFound(name string) error {
	return trace.NotFound("credential %q does not exist", name)
}

func (b *Backend) readIndex(ctx context.Context, name string, opts ...backend.ReadOption) (indexEntry, error) {
	raw, err := b.etcd.Get(ctx, layout.CredentialNames+name, opts...)
	if err != nil {
		return indexEntry{}, trace.Wrap(err)
	}
	if !raw.Exists() {
		return indexEntry{}, credentialNotFound(name)
	}
	return decodeIndex(raw), nil
}

func (b *Backend) credentialByName(
	ctx context.Context, name string, opts ...backend.ReadOption,
) (*credentialEntry, error) {
	indexed, err := b.readIndex(ctx, name, opts...)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	raw, err := b.etcd.Get(ctx, indexed.credentialKey(), opts...)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if !raw.Exists() {
		return nil, credentialNotFound(name)
	}
	return indexed.decode(raw), nil
}

// credentialsUnder returns all credentials of one plugin, newest first, in one range read.
// names is as in [inCommitOrder].
func (b *Backend) credentialsUnder(ctx context.Context, label string, names []string) ([]*credentialEntry, error) {
	records, err := b.etcd.GetSpan(ctx, backend.Within(layout.CredentialsOf(label)))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return inCommitOrder(records, names), nil
}

// inCommitOrder decodes one plugin's credentials, newest first. A damaged one has
// lost its sequence number, and gets its place from names, the plugin's own list.
// Without that it comes last.
func inCommitOrder(records []backend.Record, names []string) []*credentialEntry {
	credentials := make([]*credentialEntry, len(records))
	for i, raw := range records {
		credentials[i] = decodeCredential(raw)
	}
	place := func(c *credentialEntry) int {
		if i := slices.Index(names, c.Metadata.Name); i >= 0 {
			return i
		}
		return len(names) // It was added after names was read.
	}
	slices.SortFunc(credentials, func(a, b *credentialEntry) int {
		return cmp.Or(cmp.Compare(place(b), place(a)), cmp.Compare(b.Sequence, a.Sequence))
	})
	return credentials
}

func (b *Backend) credentialsByLabels(ctx context.Context, labels map[string]string) ([]*credentialEntry, error) {
	if len(labels) == 0 {
		return nil, types.BadField("labels", "is empty: an empty selector does not mean everything")
	}
	label, namesPlugin := labels[types.PluginLabel]
	if !namesPlugin {
		return b.scanForLabels(ctx, labels)
	}
	credentials, err := b.credentialsUnder(ctx, label, nil)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	differs := func(c *credentialEntry) bool { return !types.MatchLabels(c.Metadata.Labels, labels) }
	return slices.DeleteFunc(credentials, differs), nil
}

func (b *Backend) scanForLabels(ctx context.Context, labels map[string]string) ([]*credentialEntry, error) {
	var matches []*credentialEntry
	err := b.etcd.Scan(ctx, backend.Within(layout.Credentials), func(raw backend.Record) error {
		if c := decodeCredential(raw); types.MatchLabels(c.Metadata.Labels, labels) {
			matches = append(matches, c)
		}
		if len(matches) > maxLabelMatches {
			return trace.LimitExceeded(
				"the labels match more than the limit of %d credentials; add labels", maxLabelMatches)
		}
		return nil
	})
	if err != nil {
		return nil, trace.Wrap(err)
	}
	slices.SortFunc(matches, newestFirst)
	return matches, nil
}

// newestFirst sorts by plugin, and then against the order of commits.
func newestFirst(a, b *credentialEntry) int {
	return cmp.Or(cmp.Compare(a.Plugin, b.Plugin), cmp.Compare(b.Sequence, a.Sequence))
}
