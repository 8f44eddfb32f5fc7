package layout

// In a store that has had format 1, [Leader] holds [Moved] for good, so that no
// server of that format can win it, and the election is held at [MovedLeader].
const (
	Moved       = "moved"
	MovedLeader = Leader + "/2"
)
