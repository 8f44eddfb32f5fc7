// Package faults runs clients against two auth servers on three etcd members,
// all real processes, while it breaks them. Run it with "make faults".
package faults
