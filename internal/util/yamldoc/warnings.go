package yamldoc

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// warnOfComment notes a value without quotes that YAML has ended at a "#". After any
// value but a secret, a comment with a space after its mark is taken to be meant.
func (n Node) warnOfComment(isSecret bool) {
	comment := n.raw.LineComment
	looksMeant := comment == "#" || strings.HasPrefix(comment, "# ")
	if comment == "" || n.raw.Style != 0 || n.raw.Value == "" || (looksMeant && !isSecret) {
		return
	}
	if n.file.warnings == nil {
		n.file.warnings = map[int]string{}
	}
	n.file.warnings[n.raw.Line] = fmt.Sprintf("%s:%d: %s is followed by a space and a #, so the rest of the line "+
		"was read as a comment. Put the whole value in single quotes.", n.file.name, n.raw.Line, n.path)
}

// Warnings tells of what has been read so far, in the whole file, and may not be what
// was meant. It quotes no value.
func (n Node) Warnings() []string {
	var all []string
	for _, line := range slices.Sorted(maps.Keys(n.file.warnings)) {
		all = append(all, n.file.warnings[line])
	}
	return all
}
