// Package window reads weekly windows such as "Mon-Thu 09:00-15:00 Europe/Berlin".
package window

import (
	"errors"
	"regexp"
	"strings"
	"time"
	_ "time/tzdata" // A window means the same on a machine without a zone database.
)

// These complete a sentence that starts with a field's name.
var (
	errShape = errors.New("must be days, hours and a time zone, like Mon-Thu 09:00-15:00 Europe/Berlin")
	errDay   = errors.New("has an unknown day; write Mon, Tue, Wed, Thu, Fri, Sat or Sun, like Mon-Thu or Tue,Fri")
	errHours = errors.New("must have two different times from 00:00 to 24:00, like 09:00-15:00")
	errZone  = errors.New("has an unknown time zone; write one like Europe/Berlin, America/New_York or UTC")
)

var shape = regexp.MustCompile(`^([A-Za-z, -]*?) ?(\d{1,2}:\d\d) ?- ?(\d{1,2}:\d\d)(?: (\S+))?$`)

// Window is some hours on some days of each week. The zero value is always open.
type Window struct {
	days [7]bool
	// opens and closes are minutes after the midnight that starts one of days.
	opens, closes int
	zone          *time.Location
}

// Opening is one stretch for which a window is open. It includes From, and not Until.
type Opening struct{ From, Until time.Time }

// Parse reads a window. Without days it is open on each, and without a zone it is
// in UTC. Hours that end before they start go on past midnight.
func Parse(text string) (Window, error) {
	text = strings.Join(strings.Fields(strings.ReplaceAll(text, "–", "-")), " ")
	if text == "" {
		return Window{}, nil
	}
	parts := shape.FindStringSubmatch(text)
	if parts == nil {
		return Window{}, errShape
	}
	days, err := parseDays(parts[1])
	if err != nil {
		return Window{}, err
	}
	opens, closes, err := parseHours(parts[2], parts[3])
	if err != nil {
		return Window{}, err
	}
	zone, err := time.LoadLocation(parts[4])
	if err != nil || zone == time.Local { // That would differ from server to server.
		return Window{}, errZone
	}
	return Window{days: days, opens: opens, closes: closes, zone: zone}, nil
}

func parseDays(list string) (days [7]bool, err error) {
	if list == "" {
		list = "Mon-Sun"
	}
	for span := range strings.SplitSeq(list, ",") {
		firstName, lastName, isRange := strings.Cut(span, "-")
		if !isRange {
			lastName = firstName
		}
		first, knowsFirst := parseDay(firstName)
		last, knowsLast := parseDay(lastName)
		if !knowsFirst || !knowsLast {
			return days, errDay
		}
		for day := first; day != last; day = (day + 1) % 7 {
			days[day] = true
		}
		days[last] = true
	}
	return days, nil
}

func parseDay(name string) (_ time.Weekday, known bool) {
	name = strings.ToLower(strings.TrimSpace(name))
	for day := range time.Weekday(7) {
		if len(name) >= 3 && strings.HasPrefix(strings.ToLower(day.String()), name) {
			return day, true
		}
	}
	return 0, false
}

func parseHours(from, until string) (opens, closes int, err error) {
	const minutesADay = 24 * 60
	opens, err = parseTime(from)
	if err != nil {
		return 0, 0, errHours
	}
	if until == "24:00" {
		return opens, minutesADay, nil
	}
	closes, err = parseTime(until)
	if err != nil || closes == opens {
		return 0, 0, errHours
	}
	if closes < opens {
		closes += minutesADay
	}
	return opens, closes, nil
}

func parseTime(text string) (minutes int, err error) {
	t, err := time.Parse("15:04", text)
	return t.Hour()*60 + t.Minute(), err
}

// Next returns t if the window is open then, and otherwise when it next opens.
func (w Window) Next(t time.Time) time.Time {
	if w.zone == nil {
		return t
	}
	for offset := -1; ; offset++ {
		opening, opens := w.onDay(t, offset)
		switch {
		case !opens || !t.Before(opening.Until):
		case t.Before(opening.From):
			return opening.From
		default:
			return t
		}
	}
}

// Previous returns the last opening that began by t. The zero window has none.
func (w Window) Previous(t time.Time) (_ Opening, found bool) {
	if w.zone == nil {
		return Opening{}, false
	}
	for offset := 0; ; offset-- {
		if opening, opens := w.onDay(t, offset); opens && !opening.From.After(t) {
			return opening, true
		}
	}
}

// onDay returns the opening that begins offset days after t's day, if one does.
func (w Window) onDay(t time.Time, offset int) (_ Opening, opens bool) {
	year, month, day := t.In(w.zone).Date()
	at := func(minutes int) time.Time { return time.Date(year, month, day+offset, 0, minutes, 0, 0, w.zone) }
	noon := at(12 * 60) // Some zones skip a midnight.
	opening := Opening{From: at(w.opens).UTC(), Until: at(w.closes).UTC()}
	return opening, w.days[noon.Weekday()] && opening.From.Before(opening.Until)
}
