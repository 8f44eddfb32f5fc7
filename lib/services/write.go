package services

import (
	"io"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/yamldoc"
)

type pluginDocument struct {
	Kind    string `json:"kind"`
	Version string `json:"version"`
	types.Plugin
}

func pluginDocuments(plugins []types.Plugin) []pluginDocument {
	documents := make([]pluginDocument, len(plugins))
	for i, plugin := range plugins {
		documents[i] = pluginDocument{Kind: types.KindPlugin, Version: types.V1, Plugin: plugin}
	}
	return documents
}

// WritePluginsYAML writes a document for each plugin, which [ReadPlugins] reads back.
func WritePluginsYAML(w io.Writer, plugins []types.Plugin) error {
	return yamldoc.WriteYAML(w, pluginDocuments(plugins))
}

// WritePluginsJSON writes the same documents as one array.
func WritePluginsJSON(w io.Writer, plugins []types.Plugin) error {
	return yamldoc.WriteJSON(w, pluginDocuments(plugins))
}
