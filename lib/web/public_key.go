package web

import (
	"io"
	"mime"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// Key is the plugin's newest credential if that is a private key, and otherwise nil.
func (o overview) Key() *timelineEntry {
	if newest := o.newestMatch(); newest != nil && newest.PublicKey != nil {
		return newest
	}
	return nil
}

func (v *visit) downloadJWK() error {
	jwk := func(k *types.PublicKey) string { return k.JWK }
	return v.downloadPublicKey(".jwk.json", "application/jwk+json", jwk)
}

func (v *visit) downloadCertificate() error {
	certificate := func(k *types.PublicKey) string { return k.Certificate }
	return v.downloadPublicKey(".crt", "application/x-pem-file", certificate)
}

func (v *visit) downloadPublicKey(extension, contentType string, part func(*types.PublicKey) string) error {
	o, err := v.overview("")
	if err != nil {
		return trace.Wrap(err)
	}
	entry := o.find(v.r.PathValue("credential"))
	if entry.PublicKey == nil || part(entry.PublicKey) == "" {
		return trace.NotFound("this plugin has no such public key")
	}
	attachment := map[string]string{"filename": entry.Metadata.Name + extension}
	v.w.Header().Set("Content-Type", contentType)
	v.w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", attachment))
	_, _ = io.WriteString(v.w, part(entry.PublicKey))
	return nil
}
