package web

import (
	"errors"
	"io"
	"mime/multipart"
	"net/http"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// maxUploadBytes leaves room for a key with its chain of certificates, in UTF-16.
const maxUploadBytes = 64 << 10

// parseForm reads a form with or without files. All of a request fits into the
// memory that it allows, so that no uploaded key is written to a temporary file.
func parseForm(r *http.Request) error {
	if err := r.ParseForm(); err != nil {
		return trace.Wrap(err)
	}
	err := r.ParseMultipartForm(types.MaxRequestBytes)
	if errors.Is(err, http.ErrNotMultipart) {
		return nil
	}
	return trace.Wrap(err)
}

// upload is nil unless a file was chosen for input.
func (f *form) upload(input *field) *multipart.FileHeader {
	posted := f.visit.r.MultipartForm
	if posted == nil || input.Type != inputFile || len(posted.File[input.FileName()]) == 0 {
		return nil
	}
	return posted.File[input.FileName()][0]
}

func (f *form) typedOrUploaded(input *field) (types.Secret, error) {
	typed := f.secret(input)
	upload := f.upload(input)
	switch {
	case upload == nil:
		return typed, nil
	case strings.TrimSpace(typed.Reveal()) != "":
		return types.Secret{}, types.BadField(input.Name, "was both pasted and chosen as a file; give only one")
	case upload.Size == 0:
		return types.Secret{}, types.BadField(input.Name, "is an empty file")
	case upload.Size > maxUploadBytes:
		return types.Secret{}, types.BadField(input.Name, "is a file of more than %d KiB", maxUploadBytes>>10)
	}
	file, err := upload.Open()
	if err != nil {
		return types.Secret{}, trace.Wrap(err)
	}
	defer file.Close()
	contents, err := io.ReadAll(file)
	return types.NewSecret(string(contents)), trace.Wrap(err)
}
