package local

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/draft"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// nameLookup reports whether any credential is called name.
type nameLookup func(ctx context.Context, name string) (bool, error)

func assumeFree(context.Context, string) (bool, error) { return false, nil }

func (b *Backend) isNameTaken(ctx context.Context, name string) (bool, error) {
	indexed, err := b.etcd.Get(ctx, layout.CredentialNames+name)
	return indexed.Exists(), trace.Wrap(err)
}

// namer names the credentials of one write. Names are unique across all plugins.
type namer struct {
	plugin pluginEntry
	draft  *draft.Draft
	// inUse are the names that the plugin keeps, and those given so far.
	inUse   []string
	isTaken nameLookup
}

func (n *namer) nameAll(ctx context.Context) ([]string, error) {
	var names []string
	for i := range n.draft.Credentials {
		name, err := n.name(ctx, i)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		names = append(names, name)
		n.inUse = append(n.inUse, name)
	}
	return names, nil
}

func (n *namer) name(ctx context.Context, index int) (string, error) {
	wanted := n.draft.Credentials[index].Metadata.Name
	sequence := sequenceOf(n.plugin, index)
	isAssistsFirst := n.plugin.name == types.AssistName && sequence == 1
	switch {
	case wanted == "" && isAssistsFirst:
		return types.AssistName, nil
	case wanted == "":
		return n.invent(ctx, sequence)
	case wanted == types.AssistName && !isAssistsFirst:
		return "", types.BadField(draft.CredentialField(index, "metadata.name"),
			"is reserved for the first credential of the plugin %s", types.AssistName)
	}
	taken, err := n.taken(ctx, wanted)
	if err != nil {
		return "", trace.Wrap(err)
	}
	if taken {
		return "", trace.AlreadyExists("credential %q already exists; names are unique across all plugins", wanted)
	}
	return wanted, nil
}

// invent numbers the credential after its plugin, with a random suffix if that is not free.
func (n *namer) invent(ctx context.Context, sequence int64) (string, error) {
	name := fmt.Sprintf("%.220s-%d", n.plugin.name, sequence)
	taken, err := n.taken(ctx, name)
	if err != nil {
		return "", trace.Wrap(err)
	}
	if taken || n.draft.AddsName(name) {
		name += "-" + strings.ToLower(rand.Text()[:6])
	}
	return name, nil
}

func (n *namer) taken(ctx context.Context, name string) (bool, error) {
	if slices.Contains(n.inUse, name) {
		return true, nil
	}
	if slices.Contains(n.plugin.Credentials, name) {
		return false, nil // This write deletes the one that has it.
	}
	return n.isTaken(ctx, name)
}

// sequenceOf is the sequence number of the credential at index in a write of plugin.
func sequenceOf(plugin pluginEntry, index int) int64 { return plugin.Sequence + int64(index) + 1 }
