package manager

import "sync"

// mail is the news for a supervisor. The empty mail says that a timer has fired.
type mail struct {
	// changed means that the store must be read again.
	changed bool
	// paced marks a plugin that was there at start-up, and waits its turn to call its vendor.
	paced   bool
	reports []report
	// loaded are called once the store has been read.
	loaded []func()
}

// mailbox gives a supervisor a goroutine only while it has mail. Thousands of
// idle ones would otherwise hold more memory in stacks than all else together.
type mailbox struct {
	lock    sync.Mutex
	unread  *mail
	reading bool
	closed  bool
}

// post never blocks. The supervisor reads its mail in one goroutine at a time.
func (s *supervisor) post(news mail) {
	s.lock.Lock()
	defer s.lock.Unlock()
	if s.closed {
		return
	}
	if old := s.unread; old != nil {
		news = mail{
			changed: old.changed || news.changed, paced: old.paced,
			reports: append(old.reports, news.reports...), loaded: append(old.loaded, news.loaded...),
		}
	}
	s.unread = &news
	if !s.reading {
		s.reading = true
		go func() {
			for next := s.collect(); next != nil; next = s.collect() {
				s.read(next)
			}
		}()
	}
}

func (b *mailbox) collect() *mail {
	b.lock.Lock()
	defer b.lock.Unlock()
	next := b.unread
	b.unread, b.reading = nil, next != nil
	return next
}

// close refuses further mail, unless some is unread.
func (b *mailbox) close() bool {
	b.lock.Lock()
	defer b.lock.Unlock()
	b.closed = b.unread == nil
	return b.closed
}
