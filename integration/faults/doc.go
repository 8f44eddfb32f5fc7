// Package faults runs clients, and rotations at stand-in vendors, against two auth
// servers on three etcd members, all real processes, while it breaks them. Run it
// with "make faults".
package faults
