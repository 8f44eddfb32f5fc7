// Package closed lets an exported interface gain methods in a later release.
//
// An interface that embeds [Interface] can be implemented only by a type that
// embeds [Marker], which no other module can import. So a new method breaks nobody.
package closed

// Interface closes the interface that embeds it.
type Interface interface{ closed() }

// Marker implements [Interface].
type Marker struct{}

func (Marker) closed() {}
