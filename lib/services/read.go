package services

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/account"
	"github.com/plugsafe/plugsafe/internal/util/yamldoc"
)

// Resource is a plugin document with the credential documents that belong to it.
type Resource struct {
	Plugin      types.Plugin
	Credentials []types.PluginStaticCredentials

	pluginNode      *yamldoc.Node
	credentialNodes []yamldoc.Node
}

// ReadPlugins reads a file of YAML or JSON documents. A credential belongs to
// the plugin above it, or in a file with one plugin, to that one. Any fault
// fails the whole file, with an error that starts with name and a line.
func ReadPlugins(name string, r io.Reader) ([]Resource, error) {
	orphans, resources, err := read(name, r, (*types.PluginStaticCredentials).CheckAndSetDefaults)
	switch {
	case err != nil:
		return nil, trace.Wrap(err)
	case len(resources) == 0:
		return nil, trace.BadParameter(
			"%s holds no plugin document; a credential is stored only through its plugin", name)
	case len(resources) > 1 && len(orphans.Credentials) > 0:
		return nil, orphans.credentialNodes[0].Errorf(
			"is a credential above the first of several plugins; put it below its plugin")
	}
	resources[0].Credentials = append(orphans.Credentials, resources[0].Credentials...)
	resources[0].credentialNodes = append(orphans.credentialNodes, resources[0].credentialNodes...)

	plugins, credentials := map[string]bool{}, map[string]bool{}
	for _, resource := range resources {
		if plugins[resource.Plugin.Metadata.Name] {
			return nil, resource.pluginNode.Find("metadata.name").Errorf("is the name of an earlier plugin in the file")
		}
		plugins[resource.Plugin.Metadata.Name] = true
		for i, c := range resource.Credentials {
			if credentials[c.Metadata.Name] {
				nameNode := resource.credentialNodes[i].Find("metadata.name")
				return nil, nameNode.Errorf("is the name of an earlier credential in the file")
			}
			credentials[c.Metadata.Name] = c.Metadata.Name != ""
		}
	}
	return resources, nil
}

// ReadCredential reads a file that holds one credential document and nothing
// else. The result has no plugin. As it is for a rotation, the credential may leave out
// its username or client ID.
func ReadCredential(name string, r io.Reader) (Resource, error) {
	orphans, resources, err := read(name, r, account.CheckAllowingNone)
	if err == nil && (len(resources) > 0 || len(orphans.Credentials) != 1) {
		err = trace.BadParameter("%s must hold one %s document and nothing else",
			name, types.KindPluginStaticCredentials)
	}
	return orphans, trace.Wrap(err)
}

// read returns the credentials above the first plugin, and the plugins.
func read(name string, r io.Reader, check checkCredential) (orphans Resource, resources []Resource, err error) {
	documents, err := yamldoc.Parse(name, r)
	if err != nil {
		return Resource{}, nil, trace.Wrap(err)
	}
	current := &orphans
	for _, document := range documents {
		kind, err := readHeader(document)
		if err == nil && kind == types.KindPlugin {
			resources = append(resources, Resource{pluginNode: &document})
			current = &resources[len(resources)-1]
			current.Plugin, err = readPlugin(document)
		} else if err == nil {
			var credential types.PluginStaticCredentials
			credential, err = readCredential(document, check)
			current.Credentials = append(current.Credentials, credential)
			current.credentialNodes = append(current.credentialNodes, document)
		}
		if err != nil {
			return Resource{}, nil, trace.Wrap(err)
		}
	}
	return orphans, resources, nil
}

// Warnings tells of what may have been misread in the whole file that r is from, such as
// a secret that a comment cuts short. Each starts with the file's name and a line.
func (r Resource) Warnings() []string {
	switch {
	case r.pluginNode != nil:
		return r.pluginNode.Warnings()
	case len(r.credentialNodes) > 0:
		return r.credentialNodes[0].Warnings()
	}
	return nil
}

// Locate puts the file and the line before an error that the server returned
// for this resource.
func (r Resource) Locate(err error) error {
	if err == nil || (r.pluginNode == nil && len(r.credentialNodes) == 0) {
		return err
	}
	if _, ok := errors.AsType[*types.VendorError](err); ok && len(r.Credentials) > 0 {
		newest := r.newestMatch()
		kind := r.Credentials[newest].Spec.Credentials.Kind()
		return r.credentialNodes[newest].Find("spec.credentials." + string(kind)).Locate(err)
	}
	document := r.pluginNode
	if document == nil {
		document = &r.credentialNodes[0]
	}
	bad, ok := errors.AsType[*types.FieldError](err)
	if !ok {
		if trace.IsConnectionProblem(err) || trace.IsAccessDenied(err) || r.pluginNode == nil {
			return err
		}
		return document.Find("metadata.name").Locate(err)
	}
	for i := range r.credentialNodes {
		if field, ok := strings.CutPrefix(bad.Field, fmt.Sprintf("credentials[%d].", i)); ok {
			return locate(r.credentialNodes[i], &types.FieldError{Field: field, Message: bad.Message})
		}
	}
	return locate(*document, bad)
}

func (r Resource) newestMatch() int {
	for i := len(r.Credentials) - 1; i >= 0; i-- {
		if types.MatchLabels(r.Credentials[i].Metadata.Labels, r.Plugin.Selector()) {
			return i
		}
	}
	return len(r.Credentials) - 1
}

// locate puts a [*types.FieldError] at its field's line.
func locate(document yamldoc.Node, err error) error {
	if bad, ok := errors.AsType[*types.FieldError](err); ok {
		return document.Find(bad.Field).Locate(bad)
	}
	return err
}
