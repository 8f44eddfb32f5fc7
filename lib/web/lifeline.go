package web

import (
	"cmp"
	"strconv"
	"time"

	"github.com/plugsafe/plugsafe/internal/plugins/standing"
)

const day = 24 * time.Hour

// reaches are how far the picture of the credentials can go into the past and the future.
var reaches = []time.Duration{7 * day, 30 * day, 60 * day, 90 * day, 180 * day, 365 * day}

// axis is the time that all rows of the picture share. Today is in its middle.
type axis struct {
	now   time.Time
	reach time.Duration
}

// farFuture is where an expiry no longer stretches the axis, and so squeezes all other rows.
const farFuture = 180 * day

// newAxis takes the shortest reach that shows all dates, or else the longest.
func newAxis(credentials []standing.Credential, now time.Time) axis {
	var farthest time.Duration
	for _, c := range credentials {
		for _, t := range []time.Time{c.Created, c.Metadata.Expires, c.NextRotation, c.RetireAt} {
			if !t.IsZero() && t.Sub(now) <= farFuture {
				farthest = max(farthest, t.Sub(now).Abs())
			}
		}
	}
	for _, reach := range reaches {
		if farthest <= reach {
			return axis{now: now, reach: reach}
		}
	}
	return axis{now: now, reach: reaches[len(reaches)-1]}
}

// Start and End are the times at the edges.
func (a axis) Start() time.Time { return a.now.Add(-a.reach) }
func (a axis) End() time.Time   { return a.now.Add(a.reach) }

// percent is a place on the axis, from 0 to 100.
type percent float64

func (p percent) String() string { return strconv.FormatFloat(float64(p), 'f', 2, 64) + "%" }

// placeOf puts a time beyond the axis at its edge.
func (a axis) placeOf(t time.Time) percent {
	return percent(50 + 50*min(max(float64(t.Sub(a.now))/float64(a.reach), -1), 1))
}

// lifeline is one credential in the picture. What it lacks is nil.
type lifeline struct {
	// Age runs from its creation to today, and Left from there to its end.
	Age, Left        *bar
	Expiry, Rotation *percent
}

type bar struct{ From, Width percent }

// thinnestBar keeps a credential that is minutes old in sight.
const thinnestBar = 0.8

func (a axis) lifelineOf(c standing.Credential) lifeline {
	var line lifeline
	today := a.placeOf(a.now)
	if !c.Created.IsZero() {
		width := max(today-a.placeOf(c.Created), thinnestBar)
		line.Age = &bar{From: today - width, Width: width}
	}
	if end := cmp.Or(c.RetireAt, c.Metadata.Expires); end.After(a.now) {
		line.Left = &bar{From: today, Width: a.placeOf(end) - today}
	}
	line.Expiry = a.markAt(c.Metadata.Expires)
	line.Rotation = a.markAt(c.NextRotation)
	return line
}

// markAt is nil for no time, and for one beyond the axis.
func (a axis) markAt(t time.Time) *percent {
	if t.IsZero() || t.Sub(a.now).Abs() > a.reach {
		return nil
	}
	return new(a.placeOf(t))
}
