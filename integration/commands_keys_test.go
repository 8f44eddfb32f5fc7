package integration

import (
	"encoding/pem"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"golang.org/x/text/encoding/unicode"

	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/util/keys"
)

// entra secret SECRET NAME | certificate FILE adds to the app, as a person does in the portal.
// NAME may have the escapes of a Go string.
func entra(ts *testscript.TestScript, _ bool, args []string) {
	if args[0] == "certificate" {
		state(ts).entra.Hold(standin.EntraCredential{Certificate: ts.ReadFile(args[1])})
		return
	}
	name, err := strconv.Unquote(`"` + args[2] + `"`)
	ts.Check(err)
	state(ts).entra.Hold(standin.EntraCredential{Secret: args[1], Name: name})
}

// keyfiles writes a new key as key.pem, as windows.pem in UTF-16 with CRLF, and as
// binary.key, and its certificate as cert.pem. $KEY_LINE is a line of the key.
func writeKeyFiles(ts *testscript.TestScript, _ bool, _ []string) {
	pair, err := keys.Generate("test", time.Now(), time.Now().AddDate(1, 0, 0))
	ts.Check(err)
	utf16 := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder()
	windows, err := utf16.String(strings.ReplaceAll(pair.Key, "\n", "\r\n"))
	ts.Check(err)
	block, _ := pem.Decode([]byte(pair.Key))
	for name, content := range map[string]string{
		"key.pem": pair.Key, "windows.pem": windows, "binary.key": string(block.Bytes), "cert.pem": pair.Certificate,
	} {
		ts.Check(os.WriteFile(ts.MkAbs(name), []byte(content), 0o600))
	}
	ts.Setenv("KEY_LINE", strings.Split(pair.Key, "\n")[10])
}
