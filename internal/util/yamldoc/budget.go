package yamldoc

import (
	"bytes"

	"github.com/gravitational/trace"
)

// maxValues bounds the memory that a file takes once it is parsed. A value of two
// bytes takes a hundred times as much then.
const maxValues = 1_000_000

func tooManyValues(name string) error {
	return trace.LimitExceeded("%s has more than the limit of about 1,000,000 names and values; split it", name)
}

// mostJSONValues is no less than the names and values in data.
func mostJSONValues(data []byte) int { return countAny(data, ",:[{") }

// mostYAMLValues is no less than the nodes and comments in data. It does not parse,
// as the parser builds a whole document before it shows any of it.
func mostYAMLValues(data []byte) int {
	// The parser compares each directive with all before it.
	const directiveCost = 1000
	directives := bytes.Count(data, []byte("\n%"))
	documents := bytes.Count(data, []byte("---")) + bytes.Count(data, []byte("..."))
	inBrackets := countAny(data, ",[{")
	pairs := countBeforeSpace(data, ":") + countBeforeSpace(data, "?")
	items := countBeforeSpace(data, "-")
	return directiveCost*directives + 2*documents + 3*inBrackets + 2*pairs + items + countAny(data, "#")
}

func countBeforeSpace(data []byte, mark string) (count int) {
	for _, space := range []string{" ", "\t", "\n"} {
		count += bytes.Count(data, []byte(mark+space))
	}
	return count
}

func countAny(data []byte, marks string) (count int) {
	for _, mark := range []byte(marks) {
		count += bytes.Count(data, []byte{mark})
	}
	return count
}
