package web

import (
	"slices"
	"strings"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// The types of field that are more than a line of text.
const (
	inputPassword = "password"
	inputCheckbox = "checkbox"
	// inputFile takes the contents of a file, pasted or uploaded.
	inputFile = "file"
)

// checked is the value of a checkbox that is ticked.
const checked = "true"

// field is one input. Its name is the path that a [types.FieldError] about it has.
type field struct {
	Name, Label, Help, Placeholder string
	// Type is that of the input.
	Type         string
	Autocomplete string
	Required     bool
	// Optional says so beside the label.
	Optional     bool
	Disabled     bool
	Value, Error string
}

// mayBeSentBack is false for any file, as one with a certificate often holds its key too.
func (f *field) mayBeSentBack() bool { return f.Type != inputPassword && f.Type != inputFile }

// FileName is the name under which the file of an [inputFile] is uploaded.
func (f *field) FileName() string { return f.Name + ".file" }

// text is empty for a field that is not offered.
func (f *field) text() string {
	if f == nil {
		return ""
	}
	return strings.TrimSpace(f.Value)
}

// Checked is true of a checkbox that is offered and ticked.
func (f *field) Checked() bool { return f.text() == checked }

// duration is zero for a field that is empty. A typed zero would then pass for the default.
func (f *field) duration() (time.Duration, error) {
	if f.text() == "" {
		return 0, nil
	}
	d, err := text.ParseDuration(f.text())
	switch {
	case err != nil:
		return 0, types.BadField(f.Name, "%v", err)
	case d == 0:
		return 0, types.BadField(f.Name, "must be at least 1s, or empty")
	}
	return d, nil
}

func checkedIf(on bool) string {
	if on {
		return checked
	}
	return ""
}

func anyFailed(inputs []*field) bool {
	return slices.ContainsFunc(inputs, func(input *field) bool { return input.Error != "" })
}
