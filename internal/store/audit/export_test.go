package audit

const (
	FeedEvents    = feedEvents
	MaxReadWindow = maxReadWindow
	FloorStep     = floorStep
)

func (l *Log) Floor() int64 { return l.memory().floor.Load() }
