package auth

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

// add names the offers and puts them in the change.
func (p *plan) add(ctx context.Context, offers []offer) (err error) {
	for i, o := range offers {
		if o.Metadata.Name, err = p.name(ctx, o, p.before.Sequence+int64(i)+1, offers[i+1:]); err != nil {
			return trace.Wrap(err)
		}
		if p.offerMatches(o) {
			p.newest = i
		}
		p.change.Add, p.result.Added = append(p.change.Add, o.PluginStaticCredentials), append(p.result.Added, o.Metadata.Name)
	}
	return nil
}

// name returns the name under which to store o. later are the offers still to be named.
func (p *plan) name(ctx context.Context, o offer, sequence int64, later []offer) (string, error) {
	wanted, plugin := o.Metadata.Name, p.change.Plugin.Metadata.Name
	assistsFirst := plugin == types.AssistName && sequence == 1
	switch {
	case wanted == "" && assistsFirst:
		return types.AssistName, nil
	case wanted == types.AssistName && !assistsFirst && plugin == wanted && p.mode == applying:
	case wanted == types.AssistName && !assistsFirst:
		return "", types.BadField(credentialField(o.index, "metadata.name"), "is reserved for the first credential of the plugin %s", types.AssistName)
	case wanted != "":
		taken, err := p.taken(ctx, wanted)
		if err != nil || !taken {
			return wanted, trace.Wrap(err)
		}
		// A file that is applied keeps its names while its secrets change.
		if p.mode != applying || !slices.Contains(p.before.CredentialNames, wanted) {
			return "", trace.AlreadyExists("credential %q already exists; names are unique across all plugins", wanted)
		}
	}

	name := fmt.Sprintf("%.220s-%d", plugin, sequence)
	taken, err := p.taken(ctx, name)
	if taken || slices.ContainsFunc(later, func(o offer) bool { return o.Metadata.Name == name }) {
		name += "-" + strings.ToLower(rand.Text()[:6])
	}
	return name, trace.Wrap(err)
}

func (p *plan) taken(ctx context.Context, name string) (bool, error) {
	switch {
	case slices.Contains(p.result.Added, name):
		return true, nil
	case slices.Contains(p.before.CredentialNames, name):
		return !slices.Contains(p.change.Remove, name), nil
	case !p.lookFirst:
		return false, nil
	}
	_, err := p.server.store.GetCredentialOwner(ctx, name, local.Latest)
	if trace.IsNotFound(err) {
		return false, nil
	}
	return err == nil, trace.Wrap(err)
}
