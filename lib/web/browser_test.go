package web_test

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

// browser is a headless Chromium on a site.
type browser struct {
	*site
	ctx context.Context
	// origin is where it opens pages.
	origin string
}

func newBrowser(t *testing.T, setups ...signInSetup) *browser {
	path := testkit.Program(t, os.Getenv("PLUGSAFE_TEST_CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
	b := &browser{site: newSite(t, setups...)}
	b.origin = b.server.URL
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(path),
		chromedp.IgnoreCertErrors,
		chromedp.DisableGPU,
		chromedp.WindowSize(1280, 900),
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		// The browser's own services must not reach out either.
		chromedp.Flag("host-resolver-rules", "MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-proxy-server", true))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), 5*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	b.ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	return b
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	require.NoError(b.t, chromedp.Do(b.ctx, steps...))
}

func evaluate[T any](b *browser, format string, args ...any) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](fmt.Sprintf(format, args...)))
	require.NoError(b.t, err)
	return value
}

func (b *browser) open(path string) { b.do(chromedp.Navigate(b.origin + path)) }

func input(name string) chromedp.CSS { return chromedp.CSS(fmt.Sprintf("[name=%q]", name)) }

// fill types into fields, given as name and text in turn.
func (b *browser) fill(pairs ...string) {
	b.t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		evaluate[string](b, `document.querySelector(%q).value = ""`, input(pairs[i]))
		b.do(chromedp.SendKeys(input(pairs[i]), pairs[i+1]))
	}
}

func (b *browser) value(name string) string {
	return evaluate[string](b, `document.querySelector(%q).value`, input(name))
}

// follow does something that loads another page, and waits for that.
func (b *browser) follow(action chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	evaluate[bool](b, `window.left = true`)
	b.do(action)
	b.until(`!window.left && document.readyState === "complete"`)
}

func (b *browser) click(selector string) { b.follow(chromedp.Click(chromedp.CSS(selector))) }

// until outlasts navigations, during which a script can fail.
func (b *browser) until(condition string) {
	b.t.Helper()
	for giveUp := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		if ok, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](condition)); ok && err == nil {
			return
		}
		if time.Now().After(giveUp) {
			b.t.Fatalf("never true: %s\nThe page says:\n%s", condition, b.text())
		}
	}
}

// see waits, without reloading, until the page shows each text.
func (b *browser) see(texts ...string) {
	b.t.Helper()
	for _, text := range texts {
		b.until(fmt.Sprintf(`document.body.innerText.includes(%q)`, text))
	}
}

func (b *browser) signIn(role types.UserRole) {
	b.t.Helper()
	b.enrol(role)
	b.open("/plugins")
	b.typePassword(strings.ToUpper(string(role)))
	b.see("Sign out")
}

func (b *browser) typePassword(name string) {
	b.t.Helper()
	b.fill("name", name, "password", password)
	b.follow(chromedp.KeyEvent("\r"))
}

func (b *browser) text() string { return evaluate[string](b, `document.body.innerText`) }

func (b *browser) shows(name string) bool {
	return evaluate[bool](b, `document.querySelector(%q).checkVisibility()`, input(name))
}

// fillSettings points the form for a new plugin at a stand-in.
func (b *browser) fillSettings(vendor *standin.Vendor) {
	b.t.Helper()
	b.do(chromedp.Click(chromedp.CSS("summary")))
	for name, value := range vendor.Settings(b.URL(vendor)) {
		b.fill("spec.settings."+name, value)
	}
}

// fillCredential chooses the credential's kind, and leaves the focus in its first field.
func (b *browser) fillCredential(credential types.Credential) {
	b.t.Helper()
	kind := credential.Kind()
	evaluate[bool](b, `!document.querySelector('[name=kind][value=%s]')?.click()`, kind)
	evaluate[bool](b, `!document.querySelector('.%s .origin [value=""]')?.click()`, kind)
	for _, field := range slices.Backward(kind.Fields()) {
		name := "spec.credentials." + string(kind)
		if len(kind.Fields()) > 1 {
			name += "." + field.Name
		}
		switch value := credential.Values(kind)[field.Name].Reveal(); {
		case value == "":
		case field.Multiline: // Typing a file key by key takes seconds.
			b.do(chromedp.SetValue(input(name), value))
		default:
			b.fill(name, value)
		}
	}
}
