// Package rotation tests rotation at the vendor on the whole stack: the API, the store, the
// manager and its engine, with a vendor in memory that has all four models.
package rotation
