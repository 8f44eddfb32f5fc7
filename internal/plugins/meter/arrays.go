package meter

import "bytes"

// maxDepth is where encoding/json gives up too.
const maxDepth = 10_000

// Arrays describes the arrays in a JSON text.
type Arrays struct {
	// Elements counts those of all arrays. Decoding makes a value of each, however
	// little text it has, so this bounds memory where a limit in bytes does not.
	Elements int
	// Longest is the length of the longest, which on a page of a list is its items.
	Longest int
}

// container is an array or an object that has been opened.
type container struct {
	isArray  bool
	elements int
}

// MeasureArrays needs no memory for the elements. It finds none in other text than JSON.
func MeasureArrays(body []byte) Arrays {
	body = bytes.TrimSpace(body)
	var found Arrays
	var open []container
	var previous byte
	for i := 0; i < len(body) && len(open) <= maxDepth; i++ {
		c := body[i]
		if isSpace(c) {
			continue
		}
		if len(open) > 0 {
			inner := &open[len(open)-1]
			startsElement := inner.isArray && c != ']' && (previous == '[' || previous == ',')
			if startsElement {
				inner.elements++
				found.Elements++
				found.Longest = max(found.Longest, inner.elements)
			}
		}
		switch {
		case c == '[' || c == '{':
			open = append(open, container{isArray: c == '['})
		case len(open) == 0:
			return found
		case c == ']' || c == '}':
			open = open[:len(open)-1]
		case c == '"':
			i = endOfString(body, i)
		}
		previous = c
	}
	return found
}

func isSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\r' || c == '\t' }

// endOfString returns the place of the quote that closes the one at start.
func endOfString(body []byte, start int) int {
	i := start + 1
	for ; i < len(body) && body[i] != '"'; i++ {
		if body[i] == '\\' {
			i++
		}
	}
	return i
}
