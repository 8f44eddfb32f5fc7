package pluginhost

import (
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/sirupsen/logrus"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/keys"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

const (
	redacted = "[redacted]"
	// minPart is the shortest piece of a secret that is cut out of foreign text.
	minPart = 6
	// minWhole is the shortest secret that is looked for in a type's own words.
	minWhole = 12
)

// spellings are the forms in which a peer might echo a credential.
func spellings(credentials []types.Credential) []string {
	var all []string
	for _, credential := range credentials {
		kind, id, secret := credential.Parts()
		if secret.IsZero() {
			continue
		}
		raw := secret.Reveal()
		pieces := []string{raw}
		if kind == types.CredentialPrivateKey {
			pieces = keys.Pieces(raw)
		}
		for _, piece := range pieces {
			quoted := strconv.Quote(piece)
			all = append(all, piece, quoted[1:len(quoted)-1], url.QueryEscape(piece))
		}
		all = append(all,
			base64.RawStdEncoding.EncodeToString([]byte(raw)),
			base64.RawStdEncoding.EncodeToString([]byte(id+":"+raw)),
		)
	}
	// A line of a key can be a part of a longer spelling, which must go first.
	slices.SortStableFunc(all, func(a, b string) int { return len(b) - len(a) })
	return slices.Compact(all)
}

func scrubWhole(message string, credentials []types.Credential) string {
	for _, spelling := range spellings(credentials) {
		if len(spelling) >= minWhole {
			message = strings.ReplaceAll(message, spelling, redacted)
		}
	}
	return message
}

// scrubParts removes each word that shares a run of minPart bytes with a
// secret. The whole word goes, as the rest of it may be the secret's last few
// characters behind a row of stars.
func scrubParts(message string, credentials []types.Credential) string {
	message = text.Clip(message, 16<<10)
	hidden := make([]bool, len(message))
	for _, spelling := range spellings(credentials) {
		width := min(minPart, len(spelling))
		for i := 0; i+width <= len(message); i++ {
			if strings.Contains(spelling, message[i:i+width]) {
				for j := range width {
					hidden[i+j] = true
				}
			}
		}
	}
	var out strings.Builder
	start := 0
	for word := range strings.SplitAfterSeq(message, " ") {
		marks := hidden[start : start+len(word)]
		start += len(word)
		if !slices.Contains(marks, true) {
			out.WriteString(word)
		} else if !strings.HasSuffix(out.String(), redacted+" ") {
			out.WriteString(redacted + " ")
		}
	}
	return strings.TrimSpace(out.String())
}

// scrubbedLog returns a logger whose lines reach log without the secrets.
func scrubbedLog(log logrus.FieldLogger, plugin string, secrets Secrets) logrus.FieldLogger {
	return &logrus.Logger{
		Out:       io.Discard,
		Formatter: &forwarder{log: log, plugin: plugin, secrets: secrets},
		Level:     log.WithFields(nil).Logger.GetLevel(),
		ExitFunc:  func(int) { panic("a plugin must not end the process") },
	}
}

// forwarder is a formatter that passes each line on instead. A hook would do,
// but costs a kilobyte for each plugin.
type forwarder struct {
	log     logrus.FieldLogger
	plugin  string
	secrets Secrets
}

func (f *forwarder) Format(entry *logrus.Entry) ([]byte, error) {
	fields := logrus.Fields{}
	message := "A line from the plugin is withheld, as its credential cannot be read to scrub it."
	if credentials, err := f.secrets(context.Background()); err == nil {
		message = scrubParts(entry.Message, credentials)
		for key, value := range entry.Data {
			fields[key] = scrubParts(fmt.Sprint(value), credentials)
		}
	}
	f.log.WithFields(fields).WithField("plugin", f.plugin).Log(max(entry.Level, logrus.ErrorLevel), message)
	return nil, nil
}
