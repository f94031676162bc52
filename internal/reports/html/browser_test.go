package html_test

import (
	"bytes"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/faultline/faultline/internal/reports/html"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/testenv"
)

var screenshots = flag.String("screenshots", "", "save each page in this `folder`, at both widths, light and dark")

type screen struct {
	name          string
	width, height int64
}

var laptop, phone = screen{"laptop", 1366, 768}, screen{"phone", 390, 800}

// browser is one tab that all tests use in turn, since starting it is what takes time.
var browser struct {
	ctx  context.Context
	stop func()

	sync.Mutex
	// complaints holds console messages, exceptions and requests for anything but the page.
	complaints []string
	// home is the address under which a test's pages lie.
	home string
}

func TestMain(m *testing.M) {
	m.Run()
	if browser.stop != nil {
		browser.stop()
	}
}

func startBrowser(t testing.TB) {
	program := testenv.Program(t, "chromium")
	if browser.ctx != nil {
		return
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(program), chromedp.DisableGPU, chromedp.NoSandbox,
		chromedp.Flag("hide-scrollbars", true), chromedp.Flag("allow-pre-commit-input", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND"))
	allocator, stopAllocator := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, stop := chromedp.NewContext(allocator, chromedp.WithListener(noteEvent))
	browser.ctx, browser.stop = ctx, func() { stop(); stopAllocator() }
	// Without this the page has no focus until it is clicked, and Enter follows no link.
	if _, err := chromedp.Call(ctx, emulation.SetFocusEmulationEnabled, emulation.SetFocusEmulationEnabledParams{Enabled: true}); err != nil {
		t.Fatal(err)
	}
}

func noteEvent(event any) {
	browser.Lock()
	defer browser.Unlock()
	switch event := event.(type) {
	case *network.EventRequestWillBeSent:
		address := event.Request.URL
		if strings.HasPrefix(address, "data:") || event.Type == network.ResourceTypeDocument && strings.HasPrefix(address, browser.home) {
			return
		}
		browser.complaints = append(browser.complaints, "a request for "+address)
	case *runtime.EventConsoleAPICalled, *runtime.EventExceptionThrown, *log.EventEntryAdded:
		words, _ := json.Marshal(event)
		browser.complaints = append(browser.complaints, string(words))
	}
}

// tab is an open page. When its test ends, the page must fit a phone and have caused no complaint.
type tab struct {
	testing.TB
	ctx context.Context
}

func render(t testing.TB, write func(io.Writer) error) []byte {
	t.Helper()
	var page bytes.Buffer
	if err := write(&page); err != nil {
		t.Fatal(err)
	}
	return page.Bytes()
}

func runPage(t testing.TB, e outcome.Evidence) []byte {
	return render(t, func(w io.Writer) error { return html.WriteRun(w, e) })
}

func open(t testing.TB, page []byte) tab {
	t.Helper()
	path := filepath.Join(t.TempDir(), "report.html")
	if err := os.WriteFile(path, page, 0o644); err != nil {
		t.Fatal(err)
	}
	return openFile(t, path)
}

func openFile(t testing.TB, path string) tab {
	t.Helper()
	startBrowser(t)
	ctx, cancel := context.WithTimeout(browser.ctx, 3*time.Minute)
	p := tab{t, ctx}
	browser.Lock()
	browser.home = (&url.URL{Scheme: "file", Path: filepath.Dir(path)}).String()
	browser.Unlock()
	t.Cleanup(func() {
		defer cancel()
		p.finish()
	})
	p.do(chromedp.EmulateViewport(laptop.width, laptop.height), chromedp.Navigate((&url.URL{Scheme: "file", Path: path}).String()))
	return p
}

func (p tab) finish() {
	for _, s := range []screen{laptop, phone} {
		p.do(chromedp.EmulateViewport(s.width, s.height))
		if width := evaluate[int64](p, "document.documentElement.scrollWidth"); width > s.width {
			p.Errorf("on a %s the page is %d pixels wide, and the screen %d", s.name, width, s.width)
		}
		if slip := evaluate[string](p, `document.querySelector('main').outerHTML.match(/.{0,80}(NaN|undefined|Infinity|ZgotmplZ|\[object).{0,40}/)?.[0] ?? ''`); slip != "" {
			p.Errorf("on a %s the page holds %s", s.name, slip)
		}
		if *screenshots != "" {
			p.photograph(s, "dark")
			p.photograph(s, "light")
		}
	}
	for _, complaint := range takeComplaints() {
		p.Errorf("the browser noted %s", complaint)
	}
}

func takeComplaints() (complaints []string) {
	browser.Lock()
	defer browser.Unlock()
	complaints, browser.complaints = browser.complaints, nil
	return complaints
}

func (p tab) photograph(s screen, scheme string) {
	media := emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}}
	if _, err := chromedp.Call(p.ctx, emulation.SetEmulatedMedia, media); err != nil {
		p.Fatal(err)
	}
	picture, err := chromedp.Run(p.ctx, chromedp.FullScreenshot(100))
	if err == nil {
		err = os.WriteFile(filepath.Join(*screenshots, fmt.Sprintf("%s-%s-%s.png", strings.ReplaceAll(p.Name(), "/", "-"), s.name, scheme)), picture, 0o644)
	}
	if err != nil {
		p.Fatal(err)
	}
}

func (p tab) do(steps ...chromedp.Action[chromedp.Void]) {
	p.Helper()
	if err := chromedp.Do(p.ctx, steps...); err != nil {
		p.Fatal(err)
	}
}

// evaluate waits for the frame in which the page draws what was last done to it.
func evaluate[T any](p tab, expression string, args ...any) T {
	p.Helper()
	script := "new Promise(requestAnimationFrame).then(() => " + fmt.Sprintf(expression, args...) + ")"
	value, err := chromedp.Run(p.ctx, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
	if err != nil {
		p.Fatalf("%s: %v", script, err)
	}
	return value
}

// texts returns the text of every element that matches and is shown.
func (p tab) texts(selector string) []string {
	p.Helper()
	return evaluate[[]string](p, `[...document.querySelectorAll(%q)].filter((e) => e.checkVisibility()).map((e) => (e.innerText ?? e.textContent).replace(/\s+/g, ' ').trim())`, selector)
}

func (p tab) text(selector string) string {
	p.Helper()
	return strings.Join(p.texts(selector), " | ")
}

func (p tab) shows(selector string, wanted ...string) {
	p.Helper()
	got := p.text(selector)
	for _, want := range wanted {
		if want = strings.Join(strings.Fields(want), " "); !strings.Contains(got, want) {
			p.Errorf("%s lacks %q; it shows %.1500q", selector, want, got)
		}
	}
}

func (p tab) is(selector, want string) {
	p.Helper()
	if got := p.text(selector); got != want {
		p.Errorf("%s shows %.1500q, want %q", selector, got, want)
	}
}

func (p tab) has(selector string) {
	p.Helper()
	if len(p.texts(selector)) == 0 {
		p.Errorf("the page shows no %s", selector)
	}
}

type rectangle struct{ X, Y, Width, Height float64 }

// find scrolls to the first match, and returns its place on the screen.
func (p tab) find(selector string) rectangle {
	p.Helper()
	return evaluate[rectangle](p, `{
		const element = document.querySelector(%q);
		element.scrollIntoView({block: 'nearest'});
		const {x, y, width, height} = element.getBoundingClientRect();
		return {X: x, Y: y, Width: width, Height: height};
	}`, selector)
}

func (p tab) click(selector string) {
	p.Helper()
	r := p.find(selector)
	p.do(chromedp.MouseClickXY(r.X+r.Width/2, r.Y+r.Height/2))
}

func (p tab) press(keys string) {
	p.Helper()
	p.do(chromedp.KeyEvent(keys))
}

func (p tab) focus(selector string) {
	p.Helper()
	evaluate[bool](p, `(document.querySelector(%q).focus(), true)`, selector)
}

// until waits for something that the page does in its own time.
func (p tab) until(condition string) {
	p.Helper()
	const mostFrames = 600
	for range mostFrames {
		if evaluate[bool](p, "Boolean(%s)", condition) {
			return
		}
	}
	p.Fatalf("it never came true that %s", condition)
}

// revisit opens the page's address afresh, as someone who was sent the link does.
func (p tab) revisit() {
	p.Helper()
	address := evaluate[string](p, "location.href")
	p.do(chromedp.Navigate("about:blank"), chromedp.Navigate(address))
}

func TestTheBrowserNotesErrorsAndRequests(t *testing.T) {
	p := open(t, []byte(`<main><img src="missing.png"><script>console.error('boo')</script><script>throw new Error('bang')</script></main>`))
	p.until("document.images[0].complete")
	got := strings.Join(takeComplaints(), "\n")
	for _, want := range []string{"a request for file:", "boo", "bang"} {
		if !strings.Contains(got, want) {
			t.Errorf("no complaint about %q among:\n%s", want, got)
		}
	}
}
