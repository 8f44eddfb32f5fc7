package backend

func (b *Backend) Splits() []string { return b.splits.keys }

func (b *Backend) Narrow(keys Span, n int) Span { return b.splits.narrow(keys, n) }
