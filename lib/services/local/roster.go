package local

import (
	"cmp"
	"slices"
	"strings"
	"unique"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/util/nameindex"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/services"
)

// roster is what searches and sums need of all plugins, kept in memory. It holds
// no settings and no secrets, and what it finds is read from etcd before it is shown.
type roster struct {
	plugins nameindex.Index[member]
	// orphans are the statuses that have come before their plugins, as they do in a full read.
	orphans map[string]*reported
	// types counts the plugins of each type.
	types map[string]int
	sums  sums
}

// member is one plugin.
type member struct {
	pluginType, label string
	damaged           bool
	// reported is nil until the plugin has a status.
	reported *reported
	// trouble is that of status, where a walk over all plugins finds it without following pointers.
	trouble lineup.Trouble
}

// reported is the part of a status that the roster needs.
type reported struct {
	label   string
	code    types.StatusCode
	trouble lineup.Trouble
	dates   dates
	totals  services.Totals
}

var (
	notStarted = reportOf("", types.PluginStatus{Code: types.StatusStarting})
	unreadable = reportOf("", types.PluginStatus{Code: types.StatusError})
)

func reportOf(label string, status types.PluginStatus) *reported {
	return &reported{
		label:   label,
		code:    types.StatusCode(shared(string(status.Code))),
		trouble: lineup.TroubleOf(status),
		dates:   dates{created: status.CredentialCreated, expires: status.CredentialExpires},
		totals:  totalsOf(status),
	}
}

// shared keeps one copy of a word that many plugins have.
func shared(word string) string { return unique.Make(word).Value() }

// status agrees with [pluginEntry.storedWithStatus].
func (m member) status() *reported {
	switch {
	case m.damaged:
		return unreadable
	case m.reported == nil || m.reported.label != m.label:
		return notStarted
	}
	return m.reported
}

func newRoster() *roster {
	return &roster{
		orphans: map[string]*reported{},
		types:   map[string]int{},
		sums:    sums{byStatus: map[types.StatusCode]int64{}},
	}
}

// Apply implements [backend.Reflection].
func (r *roster) Apply(raw backend.Record) {
	if name, isPlugin := strings.CutPrefix(raw.Key, layout.Plugins); isPlugin {
		r.applyPlugin(name, raw)
	} else {
		r.applyStatus(raw.Name(layout.Statuses), raw)
	}
}

func (r *roster) applyPlugin(name string, raw backend.Record) {
	if !raw.Exists() {
		r.replace(name, nil)
		return
	}
	entry := decodePlugin(raw)
	m := member{pluginType: shared(entry.Type), label: entry.Label, damaged: entry.damaged}
	before, _ := r.plugins.Get(name)
	m.reported = cmp.Or(before.reported, r.orphans[name])
	delete(r.orphans, name)
	r.replace(name, &m)
}

func (r *roster) applyStatus(name string, raw backend.Record) {
	var now *reported
	if record, ok := backend.Decode[statusRecord](raw); ok {
		now = reportOf(record.Label, types.PluginStatus(record.Status))
	}
	m, isKnown := r.plugins.Get(name)
	switch {
	case isKnown:
		m.reported = now
		r.replace(name, &m)
	case now != nil:
		r.orphans[name] = now
	default:
		delete(r.orphans, name)
	}
}

// replace puts a plugin in the roster and its sums, or with nil takes it out.
func (r *roster) replace(name string, now *member) {
	var datesBefore, datesNow dates
	if before, isKnown := r.plugins.Get(name); isKnown {
		r.types[before.pluginType]--
		r.sums.add(before, -1)
		datesBefore = before.status().dates
	}
	if now == nil {
		r.plugins.Delete(name)
	} else {
		now.trouble = now.status().trouble
		r.plugins.Set(name, *now)
		r.types[now.pluginType]++
		r.sums.add(*now, +1)
		datesNow = now.status().dates
	}
	if datesNow != datesBefore {
		r.sums.calendar = nil
	}
}

// place is where a plugin stands in a list. Without [types.PluginQuery.TroubleFirst],
// all have the same trouble.
type place struct {
	trouble lineup.Trouble
	name    string
}

func comparePlaces(a, b place) int {
	if a.trouble != b.trouble {
		return cmp.Compare(a.trouble, b.trouble)
	}
	return strings.Compare(a.name, b.name)
}

// find returns the first places after the given one that fit query, up to limit and in order.
func (r *roster) find(query types.PluginQuery, after place, limit int) []place {
	// A part of a type's name can find any plugin, whatever that is called.
	typeFits := map[string]bool{}
	namePart := query.Search
	for pluginType, count := range r.types {
		if count > 0 && text.HasPart(pluginType, query.Search) {
			typeFits[pluginType] = true
			namePart = ""
		}
	}

	var first []place
	for name, m := range r.plugins.Holding(namePart) {
		at := place{name: name}
		if query.TroubleFirst {
			at.trouble = m.trouble
		}
		isInRange := comparePlaces(at, after) > 0 && (len(first) < limit || comparePlaces(at, first[limit-1]) < 0)
		if !isInRange {
			continue
		}
		hasStatus := query.Status == "" || query.Status == m.status().code
		isFound := typeFits[m.pluginType] || text.HasPart(name, query.Search)
		if !hasStatus || !isFound {
			continue
		}
		i, _ := slices.BinarySearchFunc(first, at, comparePlaces)
		first = slices.Insert(first, i, at)
		first = first[:min(len(first), limit)]
	}
	return first
}
