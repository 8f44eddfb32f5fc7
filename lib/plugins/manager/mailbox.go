package manager

import "sync"

// mail is the news for a supervisor. The empty mail says that its timer has fired.
type mail struct {
	// changed means that the store must be read again.
	changed bool
	// atStartUp marks a plugin that was there when the term began.
	atStartUp bool
	reports   []report
	tasks     []taskReport
	// onLoaded are called once the store has been read.
	onLoaded []func()
}

func (m *mail) add(later mail) {
	m.changed = m.changed || later.changed
	m.reports = append(m.reports, later.reports...)
	m.tasks = append(m.tasks, later.tasks...)
	m.onLoaded = append(m.onLoaded, later.onLoaded...)
}

// mailbox hands mail to its reader, one call at a time. What arrives during a call
// is joined for the next.
//
// It has a goroutine only while it has mail. With one for each idle supervisor,
// their stacks would add much to the memory of a large fleet.
type mailbox struct {
	reader func(*mail)

	mu         sync.Mutex
	unread     *mail
	delivering bool
	closed     bool
}

// post never blocks.
func (b *mailbox) post(news mail) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed {
		return
	}
	if b.unread == nil {
		b.unread = &news
	} else {
		b.unread.add(news)
	}
	if !b.delivering {
		b.delivering = true
		go b.deliver()
	}
}

func (b *mailbox) deliver() {
	for news := b.takeOrRest(); news != nil; news = b.takeOrRest() {
		b.reader(news)
	}
}

// takeOrRest returns the unread mail. If there is none, it ends the delivery.
func (b *mailbox) takeOrRest() *mail {
	b.mu.Lock()
	defer b.mu.Unlock()
	news := b.unread
	b.unread = nil
	b.delivering = news != nil
	return news
}

// closeIfEmpty refuses further mail and reports true, unless some is unread.
func (b *mailbox) closeIfEmpty() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed = b.unread == nil
	return b.closed
}
