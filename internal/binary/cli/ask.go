package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/gravitational/trace"
	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// errPromptLeft is Ctrl-C, or the end of the input, in place of an answer.
var errPromptLeft = errors.New("stopped while waiting for input; nothing was changed")

// pasteGap is more than lies between two lines of one paste.
const pasteGap = 50 * time.Millisecond

func (s *session) isInteractive() bool { return isTerminal(s.in) }

func (s *session) ask(prompt string, read func() (string, error)) (string, error) {
	s.spinner.await("")
	defer s.spinner.await(usualWait)
	_, _ = fmt.Fprintf(s.err, "%s: ", prompt)
	answer, err := untilInterrupted(s.ctx, read)
	if errors.Is(err, io.EOF) {
		return "", errPromptLeft
	}
	return answer, trace.Wrap(err)
}

// untilInterrupted gives up on an interrupt, which a read of standard input would not.
func untilInterrupted[T any](ctx context.Context, read func() (T, error)) (T, error) {
	var result, zero T
	done := make(chan error, 1)
	go func() {
		var err error
		result, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return result, trace.Wrap(err)
	case <-ctx.Done():
		return zero, errPromptLeft
	}
}

func (s *session) askLine(prompt string) (string, error) {
	answer, err := s.ask(prompt, func() (string, error) { return bufio.NewReader(s.in).ReadString('\n') })
	if err != nil {
		s.note("")
	}
	return answer, trace.Wrap(err)
}

// confirm fails unless the person agrees.
func (s *session) confirm(question string) error {
	answer, err := s.askLine(question + " [y/N]")
	if err != nil || !slices.Contains([]string{"y", "yes"}, strings.ToLower(strings.TrimSpace(answer))) {
		return trace.Errorf("nothing was deleted")
	}
	return nil
}

func (s *session) askHidden(prompt string) (string, error) {
	fd := int(s.in.Fd())
	state, err := term.GetState(fd)
	if err != nil {
		return "", trace.Wrap(err)
	}
	defer func() {
		_ = term.Restore(fd, state)
		s.note("")
	}()
	secret, err := s.ask(prompt+" (hidden)", func() (string, error) {
		secret, err := term.ReadPassword(fd)
		return string(secret), err
	})
	if err == nil && text.Trim(restOfPaste(fd)) != "" {
		return "", hint.Add(trace.BadParameter("what was pasted has a line break inside; nothing was changed"),
			"A page or a mail may have wrapped the secret. Copy it again, on one line.")
	}
	return secret, trace.Wrap(err)
}

// restOfPaste takes what has followed the first line, which the shell would otherwise
// run. It leaves the terminal raw.
func restOfPaste(fd int) string {
	if _, err := term.MakeRaw(fd); err != nil {
		return ""
	}
	var rest []byte
	buffer := make([]byte, 4096)
	for {
		var readable unix.FdSet
		readable.Set(fd)
		timeout := unix.NsecToTimeval(pasteGap.Nanoseconds())
		ready, err := unix.Select(fd+1, &readable, nil, nil, &timeout)
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if err != nil || ready == 0 {
			return string(rest)
		}
		n, err := unix.Read(fd, buffer)
		if err != nil || n == 0 {
			return string(rest)
		}
		rest = append(rest, strings.Trim(string(buffer[:n]), "\x00\x04")...)
	}
}
