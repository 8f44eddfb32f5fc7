// Package nameindex is a map from names to values that also finds names by a part.
package nameindex

import (
	"iter"
	"strings"
)

// Index is not safe for concurrent use. The zero value is empty.
type Index[T any] struct {
	places  map[string]int
	entries []entry[T]
	// sketches has one for each entry. A search reads these first, as they lie close together.
	sketches []sketch
}

type entry[T any] struct {
	name  string
	value T
}

// sketch has a bit for each three bytes in a row of a text in lower case. A text can
// hold a part only if its sketch has all bits of the part's.
type sketch uint64

func sketchOf(lower string) (s sketch) {
	const scatter = 2654435761 // Knuth's multiplier, of whose product the top bits are used.
	for i := 2; i < len(lower); i++ {
		three := uint32(lower[i-2])<<16 | uint32(lower[i-1])<<8 | uint32(lower[i])
		s |= 1 << (three * scatter >> 26)
	}
	return s
}

// Get returns the value of exactly that name.
func (x *Index[T]) Get(name string) (value T, found bool) {
	place, found := x.places[name]
	if !found {
		return value, false
	}
	return x.entries[place].value, true
}

// Set adds or replaces a value.
func (x *Index[T]) Set(name string, value T) {
	if place, found := x.places[name]; found {
		x.entries[place].value = value
		return
	}
	if x.places == nil {
		x.places = map[string]int{}
	}
	name = strings.Clone(name) // It may be a part of something large.
	x.places[name] = len(x.entries)
	x.entries = append(x.entries, entry[T]{name: name, value: value})
	x.sketches = append(x.sketches, sketchOf(strings.ToLower(name)))
}

// Delete moves the last entry into the place of the one called name.
func (x *Index[T]) Delete(name string) {
	place, found := x.places[name]
	if !found {
		return
	}
	last := len(x.entries) - 1
	x.entries[place] = x.entries[last]
	x.sketches[place] = x.sketches[last]
	x.places[x.entries[place].name] = place
	x.entries = x.entries[:last]
	x.sketches = x.sketches[:last]
	delete(x.places, name)
}

// Holding yields the names that hold part in any case, in no order. All hold the empty part.
func (x *Index[T]) Holding(part string) iter.Seq2[string, T] {
	part = strings.ToLower(part)
	wanted := sketchOf(part)
	return func(yield func(string, T) bool) {
		for place, s := range x.sketches {
			if s&wanted != wanted {
				continue
			}
			e := &x.entries[place]
			holds := part == "" || strings.Contains(strings.ToLower(e.name), part)
			if holds && !yield(e.name, e.value) {
				return
			}
		}
	}
}
