package text

import (
	"io"
	"os/exec"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"pgregory.net/rapid"

	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/testenv/property"
)

func TestDurationsAsPeopleTypeThem(t *testing.T) {
	for typed, want := range map[string]time.Duration{
		"1m30s": 90 * time.Second, "90 s": 90 * time.Second, "1.5 Minutes": 90 * time.Second, "1 min 30 sec": 90 * time.Second,
		".5s": 500 * time.Millisecond, "250µs": 250 * time.Microsecond, "0": 0, "-2h": -2 * time.Hour, "1d": 24 * time.Hour, "10\u00a0MS": 10 * time.Millisecond,
	} {
		if got, err := ParseDuration(typed); got != want || err != nil {
			t.Errorf("%q is %v, %v; want %v", typed, got, err, want)
		}
	}
	for typed, want := range map[string]string{
		"30": "has no unit", "": "not a duration", "1,5s": "not a duration", "1m30": "not a duration", "3 weeks": "not a duration", "9999999h": "too long",
	} {
		if _, err := ParseDuration(typed); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", typed, err, want)
		}
	}
}

func TestAWrittenDurationReadsBack(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		d := time.Duration(rapid.Int64Range(-1e16, 1e16).Draw(t, "d"))
		if got, err := ParseDuration(Duration(d).String()); got != d || err != nil {
			t.Fatalf("%v came back as %v, %v", d, got, err)
		}
	})
}

func TestMatchForgivesCaseAndSuggests(t *testing.T) {
	known := []string{"partition", "churn-rate", "crash"}
	if got, err := Match("fault", " Churn_Rate", known); got != "churn-rate" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
	for typed, suggests := range map[string]bool{"partiton": true, "partitions": true, "part": true, "volcano": false, "": false} {
		if _, err := Match("fault", typed, known); err == nil || strings.Contains(err.Error(), `did you mean "partition"`) != suggests {
			t.Errorf("%q gave %v", typed, err)
		}
	}
}

func TestEveryEncodingGivesTheSameText(t *testing.T) {
	const want = "name: zoë 🌍\n"
	for name, e := range map[string]encoding.Encoding{
		"plain": encoding.Nop, "marked": unicode.UTF8BOM,
		"16le": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "16be": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"bare 16le": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), "bare 16be": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"32le": utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), "32be": utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		saved, _ := e.NewEncoder().String(want)
		if got, err := io.ReadAll(UTF8(strings.NewReader(saved))); string(got) != want || err != nil {
			t.Errorf("%s gave %q, %v", name, got, err)
		}
	}
}

func TestTextCannotDriveATerminal(t *testing.T) {
	if got, want := Printable("a\x1b[2J\r\u009b\u202e\x9b\tb\n"), `a\x1b[2J\r\u009b\u202e`+"\ufffd\tb\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestShortenKeepsWholeCharacters(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		s, limit := rapid.String().Draw(t, "s"), rapid.IntRange(0, 20).Draw(t, "limit")
		if got := Shorten(s, limit); !utf8.ValidString(got) || len(got) > limit+len("…") || len(s) <= limit && got != s {
			t.Fatalf("got %q", got)
		}
	})
}

func TestAShellReadsWordsBackAsTyped(t *testing.T) {
	words := []string{"plain", "", "two words", "it's", `"$(echo no)"`, "a;b", "*", "~", "x\ny", "a`b`c", "a b"}
	output, err := exec.Command(testenv.Program(t, "sh"), "-c", `printf '%s|' `+ShellWords(words...)).Output()
	if want := strings.Join(words, "|") + "|"; string(output) != want || err != nil {
		t.Errorf("got %q, %v; want %q", output, err, want)
	}
}
