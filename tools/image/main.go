// Command image packs a static Plugsafe binary into a container image, with no daemon and no
// base image. The same binary gives the same digest, on any machine with the same Go.
//
// It writes NAME.tar for "docker load" and "podman load", and the OCI layout NAME.oci.
package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"regexp"

	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/types"
)

func main() {
	log.SetFlags(0)
	binary := flag.String("binary", "", "The static binary for Linux.")
	version := flag.String("version", "dev", "The version, for a tag and a label.")
	out := flag.String("out", "", "The `NAME` of what it writes.")
	flag.Parse()
	if err := run(*binary, *version, *out); err != nil {
		log.Fatalf("error: %v", err)
	}
}

func run(binary, version, out string) error {
	if binary == "" || out == "" {
		return errors.New("give --binary and --out")
	}
	image, err := build(binary, version)
	if err != nil {
		return err
	}
	if err := writeArchive(out+".tar", image, version); err != nil {
		return err
	}
	if err := writeLayout(out+".oci", image); err != nil {
		return err
	}
	digest, err := image.Digest()
	if err != nil {
		return err
	}
	fmt.Printf("Wrote %[1]s.tar and %[1]s.oci, with the digest %[2]s\n", out, digest)
	return nil
}

func build(binary, version string) (v1.Image, error) {
	arch, err := staticArch(binary)
	if err != nil {
		return nil, err
	}
	files, err := fileSystem(binary)
	if err != nil {
		return nil, err
	}
	open := func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(files)), nil }
	layer, err := tarball.LayerFromOpener(open, tarball.WithMediaType(types.OCILayer), tarball.WithCompressedCaching)
	if err != nil {
		return nil, err
	}
	base := mutate.ConfigMediaType(mutate.MediaType(empty.Image, types.OCIManifestSchema1), types.OCIConfigJSON)
	image, err := mutate.ConfigFile(base, &v1.ConfigFile{
		OS:           "linux",
		Architecture: arch,
		Created:      v1.Time{Time: epoch},
		RootFS:       v1.RootFS{Type: "layers"},
		Config:       config(version),
	})
	if err != nil {
		return nil, err
	}
	return mutate.Append(image, mutate.Addendum{Layer: layer, History: v1.History{Created: v1.Time{Time: epoch}}})
}

func config(version string) v1.Config {
	return v1.Config{
		User:         fmt.Sprintf("%d:%d", userID, userID),
		Entrypoint:   []string{binaryPath},
		Cmd:          []string{"start"},
		Env:          []string{"PATH=/usr/local/bin", "XDG_DATA_HOME=/var/lib"},
		WorkingDir:   dataDir,
		Volumes:      map[string]struct{}{dataDir: {}},
		ExposedPorts: map[string]struct{}{"3025/tcp": {}, "3080/tcp": {}},
		Labels: map[string]string{
			"org.opencontainers.image.title":   "Plugsafe",
			"org.opencontainers.image.version": version,
		},
	}
}

var notInATag = regexp.MustCompile(`[^\w.-]`)

func writeArchive(path string, image v1.Image, version string) error {
	tag, err := name.NewTag("plugsafe:" + notInATag.ReplaceAllString(version, "-"))
	if err != nil {
		return err
	}
	return tarball.WriteToFile(path, tag, image)
}

func writeLayout(dir string, image v1.Image) error {
	if err := os.RemoveAll(dir); err != nil {
		return err
	}
	written, err := layout.Write(dir, empty.Index)
	if err != nil {
		return err
	}
	return written.AppendImage(image)
}
