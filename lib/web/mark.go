package web

import "hash/crc32"

// hues is how many colours app.css has for marks.
const hues = 8

// mark tells plugin types apart at a glance, without any vendor's logo.
type mark struct {
	Letters string
	Hue     uint32
}

// markOf takes a type's name, which is ASCII.
func markOf(pluginType string) mark {
	return mark{
		Letters: capitalize(pluginType[:min(len(pluginType), 2)]),
		Hue:     crc32.ChecksumIEEE([]byte(pluginType)) % hues,
	}
}
