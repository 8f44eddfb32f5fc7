package egress

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"syscall"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
)

func refused(host, why string) error {
	return &types.VendorError{
		Reason:  types.VendorUnexpected,
		Message: fmt.Sprintf("%s %s.", host, why),
		Hint:    "Check the plugin's settings.",
	}
}

// explain puts the failure of a request in our own words.
func (t *Transport) explain(req *http.Request, err error) error {
	if failure, ok := errors.AsType[*types.VendorError](err); ok {
		return failure
	}
	if errors.Is(req.Context().Err(), context.Canceled) {
		return context.Canceled
	}
	why, next := cause(err)
	next = cmp.Or(next, "Check the address and the network, or try again later.")
	route := ""
	if t.guard.proxy.carries(req.URL.Hostname(), portOf(req.URL)) {
		route = " through the proxy " + t.guard.proxy.addr
	}
	if t.ignoredVariable != "" {
		next += " The server ignores " + t.ignoredVariable + "; to use a proxy, start it with --outbound-proxy."
	}
	return &types.VendorError{
		Reason:  types.VendorUnreachable,
		Message: fmt.Sprintf("%s is unreachable%s: %s.", req.URL.Host, route, why),
		Hint:    next,
	}
}

var errNoSuchName = &net.DNSError{Err: "no such name"}

// cause says why a connection failed, and what to do if that is particular.
func cause(err error) (why, next string) {
	_, isOfName := errors.AsType[*net.DNSError](err)
	_, isNotTLS := errors.AsType[tls.RecordHeaderError](err)
	timeout, isOfNetwork := errors.AsType[net.Error](err)
	if failure, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return certificateFault(failure.Err)
	}
	switch {
	case isOfName:
		return "its name does not resolve", ""
	case isOfNetwork && timeout.Timeout():
		return "it did not answer in time", ""
	case errors.Is(err, syscall.ECONNREFUSED):
		return "it refused the connection", ""
	case isNotTLS:
		return "it does not speak TLS on that port", "Check the scheme and the port."
	}
	return "the connection failed", ""
}

// certificateFault repeats nothing of the certificate but its dates, as the peer has written it.
func certificateFault(err error) (why, next string) {
	if _, ok := errors.AsType[x509.HostnameError](err); ok {
		return "its TLS certificate is for another name",
			"Use a name that the certificate lists among its alternative names, or have it reissued."
	}
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		return datesFault(invalid.Cert), "Have it renewed, or check this server's clock."
	}
	_, isUnknown := errors.AsType[x509.UnknownAuthorityError](err)
	_, hasNoRoots := errors.AsType[x509.SystemRootsError](err)
	if isUnknown || hasNoRoots {
		return "its TLS certificate is from an unknown CA",
			"If that is your own CA, or that of a proxy which inspects TLS, start the server with --plugin-ca-file."
	}
	return "its TLS certificate is not valid", "Have whoever runs it check the certificate."
}

func datesFault(certificate *x509.Certificate) string {
	whose := "its TLS certificate"
	if certificate.IsCA && len(certificate.DNSNames)+len(certificate.IPAddresses) == 0 {
		whose = "the CA of its TLS certificate"
	}
	if time.Now().Before(certificate.NotBefore) {
		return whose + " is not valid before " + certificate.NotBefore.UTC().Format(time.RFC3339)
	}
	return whose + " expired on " + certificate.NotAfter.UTC().Format(time.RFC3339)
}
