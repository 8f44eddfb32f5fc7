// Package slips recognises what people commonly get wrong when they paste a secret or an
// address, or type the name of an event. It changes nothing, as each of these is right for
// someone. It only finds the words for a warning, or for a vendor's refusal.
package slips
