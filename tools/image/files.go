package main

import (
	"archive/tar"
	"bytes"
	"debug/elf"
	"encoding/pem"
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/crypto/x509roots/fallback/bundle"
)

const (
	// userID is the one that images without root commonly have.
	userID     = 65532
	binaryPath = "/usr/local/bin/plugsafe"
	// dataDir is the binary's default under the image's XDG_DATA_HOME, so a --config can override it.
	dataDir = "/var/lib/plugsafe"
)

// epoch is every time in the image.
var epoch = time.Unix(0, 0).UTC()

// entry is a directory if its path ends in a slash.
type entry struct {
	path    string
	mode    int64
	owner   int
	content []byte
}

// fileSystem returns all of the image, as a tar file.
func fileSystem(binary string) ([]byte, error) {
	program, err := os.ReadFile(binary)
	if err != nil {
		return nil, err
	}
	user := fmt.Sprintf("plugsafe:x:%[1]d:%[1]d::%[2]s:/sbin/nologin\n", userID, dataDir)
	group := fmt.Sprintf("plugsafe:x:%d:\n", userID)
	return pack([]entry{
		{path: "/etc/", mode: 0o755},
		{path: "/etc/group", mode: 0o644, content: []byte(group)},
		{path: "/etc/passwd", mode: 0o644, content: []byte(user)},
		{path: "/etc/ssl/", mode: 0o755},
		{path: "/etc/ssl/certs/", mode: 0o755},
		{path: "/etc/ssl/certs/ca-certificates.crt", mode: 0o644, content: publicCAs()},
		{path: "/tmp/", mode: 0o1777},
		{path: "/usr/", mode: 0o755},
		{path: "/usr/local/", mode: 0o755},
		{path: "/usr/local/bin/", mode: 0o755},
		{path: binaryPath, mode: 0o755, content: program},
		{path: "/var/", mode: 0o755},
		{path: "/var/lib/", mode: 0o755},
		{path: dataDir + "/", mode: 0o700, owner: userID},
	})
}

func pack(entries []entry) ([]byte, error) {
	var packed bytes.Buffer
	archive := tar.NewWriter(&packed)
	for _, e := range entries {
		err := archive.WriteHeader(&tar.Header{
			Name:    strings.TrimPrefix(e.path, "/"),
			Mode:    e.mode,
			Uid:     e.owner,
			Gid:     e.owner,
			Size:    int64(len(e.content)),
			ModTime: epoch,
		})
		if err != nil {
			return nil, err
		}
		if _, err := archive.Write(e.content); err != nil {
			return nil, err
		}
	}
	err := archive.Close()
	return packed.Bytes(), err
}

// publicCAs are Mozilla's as of go.mod, and not those of the machine that builds. PEM cannot
// say that a CA is distrusted from some date on, so those that are are left out.
func publicCAs() []byte {
	var certificates []byte
	for root := range bundle.Roots() {
		if root.Constraint == nil {
			block := &pem.Block{Type: "CERTIFICATE", Bytes: root.Certificate}
			certificates = append(certificates, pem.EncodeToMemory(block)...)
		}
	}
	return certificates
}

// staticArch returns the architecture of a binary that needs no library, as the image has none.
func staticArch(binary string) (string, error) {
	file, err := elf.Open(binary)
	if err != nil {
		return "", fmt.Errorf("%s is no binary for Linux: %w", binary, err)
	}
	defer file.Close()
	for _, segment := range file.Progs {
		if segment.Type == elf.PT_INTERP {
			return "", fmt.Errorf("%s is not static; build it with CGO_ENABLED=0", binary)
		}
	}
	switch file.Machine {
	case elf.EM_X86_64:
		return "amd64", nil
	case elf.EM_AARCH64:
		return "arm64", nil
	}
	return "", fmt.Errorf("%s is for neither amd64 nor arm64", binary)
}
