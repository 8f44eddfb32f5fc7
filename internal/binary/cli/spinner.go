package cli

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/plugsafe/plugsafe/internal/util/text"
)

const (
	// spinnerDelay is the silence after which a command shows that it is waiting.
	spinnerDelay = 500 * time.Millisecond
	spinnerStep  = 125 * time.Millisecond
	usualWait    = "Waiting for the auth server"
	eraseLine    = "\r\x1b[K"
)

// spinner shows on a terminal what a command is waiting for, and for how long it has.
// All output passes through it, so that the line is erased first. A nil one shows nothing.
type spinner struct {
	terminal *os.File
	stopped  chan struct{}

	mu   sync.Mutex
	task string
	// began is when the task did, and quietSince when anything was last written.
	began, quietSince time.Time
	isShown           bool
	// isMidLine means that the cursor stands behind something else, such as a prompt.
	isMidLine bool
}

func isTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }

// startSpinner is nil unless standard error is a terminal.
func startSpinner() *spinner {
	if !isTerminal(os.Stderr) || os.Getenv("TERM") == "dumb" {
		return nil
	}
	p := &spinner{terminal: os.Stderr, stopped: make(chan struct{}), quietSince: time.Now()}
	go func() {
		for step := 0; ; step++ {
			select {
			case <-p.stopped:
				return
			case <-time.After(spinnerStep):
				p.draw(step)
			}
		}
	}()
	return p
}

func (p *spinner) draw(step int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.task == "" || p.isMidLine || time.Since(p.quietSince) < spinnerDelay {
		return
	}
	line := fmt.Sprintf("%c %s (%ds)", `|/-\`[step%4], text.Line(p.task), time.Since(p.began)/time.Second)
	if width, _, err := term.GetSize(int(p.terminal.Fd())); err == nil && width > 0 {
		line = text.Clip(line, width-1) // A line that wraps cannot be erased.
	}
	_, _ = io.WriteString(p.terminal, eraseLine+line)
	p.isShown = true
}

func (p *spinner) erase() {
	if p.isShown {
		_, _ = io.WriteString(p.terminal, eraseLine)
	}
	p.isShown = false
}

// await names what the command waits for from here on. With "" it shows nothing.
func (p *spinner) await(task string) {
	if p == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if task == "" {
		p.erase()
	}
	p.task = task
	p.began = time.Now()
	p.isMidLine = false
}

func (p *spinner) stop() {
	if p != nil {
		p.await("")
		close(p.stopped)
	}
}

// around returns a writer to file that keeps out of the spinner's way.
func (p *spinner) around(file *os.File) io.Writer {
	if p == nil {
		return file
	}
	return besideSpinner{spinner: p, file: file, isTerminal: isTerminal(file)}
}

type besideSpinner struct {
	*spinner
	file       *os.File
	isTerminal bool
}

func (w besideSpinner) Write(data []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.erase()
	n, err := w.file.Write(data)
	if w.isTerminal && n > 0 {
		w.isMidLine = data[n-1] != '\n'
	}
	w.quietSince = time.Now()
	return n, err
}
