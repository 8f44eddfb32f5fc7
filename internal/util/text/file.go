package text

import (
	"bytes"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/gravitational/trace"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	maxFileBytes = 16 << 20
	bom          = "\ufeff"
)

// ReadFile is [Read] on the file at path.
func ReadFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	defer f.Close()
	return Read(path, f)
}

// ReadPassword returns the one line in the file at path, without the blanks around it.
func ReadPassword(path string) (string, error) {
	data, err := ReadFile(path)
	if err != nil {
		return "", trace.Wrap(err)
	}
	password := Trim(string(data))
	if password == "" || strings.Contains(password, "\n") {
		return "", trace.BadParameter("%s must hold one line, which is the password", path)
	}
	return password, nil
}

// Read returns the text of r as UTF-8 with LF line endings and no byte-order
// mark. name is for errors.
func Read(name string, r io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxFileBytes+1))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if len(data) > maxFileBytes {
		return nil, trace.LimitExceeded("%s is larger than the limit of 16 MiB for an input file", name)
	}
	if wide := wideEncoding(data); wide != nil {
		// The decoders replace what they cannot read, which would change a secret.
		if data, err = wide.NewDecoder().Bytes(data); err != nil || bytes.ContainsRune(data, utf8.RuneError) {
			return nil, trace.BadParameter("%s is damaged UTF-16 or UTF-32; save it as UTF-8", name)
		}
	}
	data = bytes.ReplaceAll(data, []byte("\r\r\n"), []byte("\n"))
	data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
	if !bytes.ContainsRune(data, '\n') {
		data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	}
	// Joined files have a mark at the start of each part. DOS ends one with Ctrl-Z.
	data = bytes.ReplaceAll(bytes.TrimLeft(data, bom), []byte("\n"+bom), []byte("\n"))
	data = bytes.TrimSuffix(data, []byte("\x1a"))

	number := 0
	for line := range bytes.Lines(data) {
		number++
		if !utf8.Valid(line) {
			return nil, trace.BadParameter(
				"%s:%d: the text is not UTF-8 or UTF-16; save the file as UTF-8", name, number)
		}
	}
	return data, nil
}

// wideEncoding recognises UTF-16 and UTF-32 by their mark, and UTF-16 also by
// the zero half of a first character in ASCII.
func wideEncoding(data []byte) encoding.Encoding {
	has := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	switch {
	case len(data) < 2:
		return nil
	case has("\xff\xfe\x00\x00"), has("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.ExpectBOM)
	case has("\xff\xfe"), data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case has("\xfe\xff"), data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}
