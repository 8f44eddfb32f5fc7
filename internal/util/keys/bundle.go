package keys

import (
	"crypto/x509"
	"os"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/util/text"
)

// ReadBundle returns the certificates in a file of PEM or DER. Unlike [ReadCertificates] it takes
// any number, and unlike crypto/x509 it passes over none that is damaged.
func ReadBundle(path string) ([]*x509.Certificate, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if certificates, err := x509.ParseCertificates(data); err == nil && len(certificates) > 0 {
		return certificates, nil
	}
	if looksLikeDER(data) {
		return nil, trace.BadParameter("%s is damaged, or is PKCS #7 or #12; export its certificates as PEM", path)
	}
	blocks, complete := splitPEM(decodeText(string(data)))
	if !complete {
		return nil, trace.BadParameter("%s is cut short: a BEGIN line has no END line", path)
	}

	var certificates []*x509.Certificate
	var labels []string
	for _, block := range blocks {
		if block.label != "CERTIFICATE" {
			labels = append(labels, block.label)
			continue
		}
		der, _ := decodeBase64(block.body) // What is left of it does not parse.
		certificate, err := x509.ParseCertificate(der)
		if err != nil {
			return nil, trace.BadParameter("certificate %d in %s is damaged (%v)", len(certificates)+1, path, err)
		}
		certificates = append(certificates, certificate)
	}
	switch {
	case len(certificates) > 0:
		return certificates, nil
	case slices.Contains(labels, "PKCS7"):
		return nil, trace.BadParameter("%s is PKCS #7; convert it with 'openssl pkcs7 -print_certs'", path)
	case len(labels) > 0:
		return nil, trace.BadParameter("%s holds a %s, and no certificate", path, text.Clip(labels[0], 40))
	}
	return nil, trace.BadParameter("%s holds no certificate", path)
}
