// Package backup reads and writes the backup file.
//
// A file is the line "plugsafe backup 1", then a key for this file alone, sealed
// by the root key, then the records in Tink's streaming AEAD, which detects any
// change, cut or addition. A record is a key and a value. The sealed key, the
// keys and the values each follow their length as a uvarint. A record with an
// empty key marks the end.
package backup

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store/keyring"
)

const (
	magic    = "plugsafe backup "
	header   = magic + "1\n"
	maxField = 8 << 20
)

var errDamaged = &trace.BadParameterError{Message: "the backup is damaged or incomplete"}

// Writer writes one backup.
type Writer struct{ records io.WriteCloser }

// NewWriter starts a backup that the current root key opens.
func NewWriter(w io.Writer, roots keyring.Roots) (*Writer, error) {
	key, sealedKey, err := roots.NewStreamKey(header)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if _, err := w.Write(appendField([]byte(header), sealedKey)); err != nil {
		return nil, trace.Wrap(err)
	}
	records, err := key.NewEncryptingWriter(w, sealedKey)
	return &Writer{records: records}, trace.Wrap(err)
}

// Add writes one record.
func (w *Writer) Add(key string, value []byte) error {
	_, err := w.records.Write(appendField(appendField(nil, []byte(key)), value))
	return trace.Wrap(err)
}

// Close marks the end, without which the file reads as incomplete.
func (w *Writer) Close() error {
	if err := w.Add("", nil); err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(w.records.Close())
}

// Read calls visit for each record. Damage may show only at the end, so act on
// the records only after one Read of the whole file has succeeded.
func Read(file io.Reader, roots keyring.Roots, visit func(key string, value []byte) error) error {
	in := bufio.NewReader(file)
	switch start, _ := in.Peek(len(header)); {
	case !strings.HasPrefix(string(start), magic):
		return trace.BadParameter("this is not a Plugsafe backup")
	case string(start) != header:
		return trace.BadParameter("the backup is damaged, or of a newer format than this version reads")
	}
	if _, err := in.Discard(len(header)); err != nil {
		return trace.Wrap(err)
	}
	sealedKey, err := readField(in)
	if err != nil {
		return errDamaged
	}
	plain, err := roots.OpenStream(sealedKey, header, in, sealedKey)
	if err != nil {
		return trace.Wrap(err)
	}
	records := bufio.NewReader(plain)
	for {
		key, err := readField(records)
		if err != nil {
			return errDamaged
		}
		value, err := readField(records)
		if err != nil {
			return errDamaged
		}
		if len(key) == 0 {
			if _, err := records.Peek(1); !errors.Is(err, io.EOF) {
				return errDamaged
			}
			return nil
		}
		if err := visit(string(key), value); err != nil {
			return trace.Wrap(err)
		}
	}
}

func appendField(to, field []byte) []byte {
	return append(binary.AppendUvarint(to, uint64(len(field))), field...)
}

func readField(r *bufio.Reader) ([]byte, error) {
	size, err := binary.ReadUvarint(r)
	if err != nil || size > maxField {
		return nil, errDamaged
	}
	field := make([]byte, size)
	_, err = io.ReadFull(r, field)
	return field, trace.Wrap(err)
}
