package reader

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/unicode"

	"github.com/faultline/faultline/checkers/history"
)

// formats holds one history in each format, and want is what they all say.
var (
	want = []string{`0 invoke cas [9007199254740993,"é"]`, `nemesis info start null`, `0 ok cas [9007199254740993,"é"]`}

	formats = map[string]string{
		"JSON lines": `{"index":0,"time":5,"type":"invoke","process":0,"f":"cas","value":[9007199254740993,"é"]}
{"index":1,"type":"info","process":"nemesis","f":"start","other":{"a":[1,{}]}}
{"index":2,"type":"ok","process":0,"f":"cas","value":[9007199254740993.0, "\u00e9"]}
`,
		"JSON array": `[
  {
    "type": "invoke", "process": 0, "f": "cas", "value": [9007199254740993, "é"]
  },
  {"type": "info", "process": "nemesis", "f": "start", "value": null},
  {"type": "ok", "process": 0, "f": "cas", "value": [9007199254740993, "é"]}
]
`,
		"EDN lines": `{:type :invoke, :f :cas, :value [9007199254740993 "é"], :process 0, :time -1}
{:type :info, :f :start, :process :nemesis, :exception {:via [{:at [Foo$Bar <init> "A.java" 3]}], #{1 2} #object[a.B 0x1f "c"]}}
{:type :ok, :f :cas, :value [9007199254740993N "é"], :process 0}
`,
		"EDN list": `; a comment
(#jepsen.history.Op{:type :invoke :f :cas
  :value (9007199254740993 :é) :process 0} ; another
 #_{:type :discarded}
 #knossos.op.Op {:type :info :f :start :process :nemesis}
 {:type :ok :f :cas :value [9007199254740993 \é] :process 0})
`,
		"history.txt": "0\t:invoke\t:cas\t[9007199254740993 \"é\"]\n:nemesis   :info :start nil\n0\t:ok\t:cas\t[9007199254740993 \"é\"]\tan error: [\n",
		"log": `INFO  jepsen.core - Worker 0 starting
INFO  jepsen.util - 0	:invoke	:cas	[9007199254740993 "é"]
INFO [2021-04-13 23:32:29,761] jepsen nemesis - jepsen.util :nemesis	:info	:start	nil
java.lang.Exception: {
	at Foo.bar
2021-03-10 22:12:50,547{GMT}	INFO	[jepsen worker 0] jepsen.print: 0	:ok	:cas	[9007199254740993 "é"]
`,
	}
)

func read(text string) (History, error) {
	return Read(context.Background(), strings.NewReader(text), int64(len(text)))
}

func summary(ops []history.Op) (lines []string) {
	for _, op := range ops {
		lines = append(lines, fmt.Sprintf("%s %s %s %s", op.Process, op.Type, op.F, op.Value))
	}
	return lines
}

func gzipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return b.String()
}

func utf16(order unicode.Endianness, mark unicode.BOMPolicy) func(string) string {
	return func(text string) string {
		encoded, _ := unicode.UTF16(order, mark).NewEncoder().String(text)
		return encoded
	}
}

func TestEachFormatAsPeopleSaveIt(t *testing.T) {
	ways := map[string]func(string) string{
		"as it is":             func(text string) string { return text },
		"gzip":                 gzipped,
		"a byte-order mark":    func(text string) string { return "\ufeff" + text },
		"UTF-16LE":             utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE, no mark":    utf16(unicode.BigEndian, unicode.IgnoreBOM),
		"Latin-1":              strings.NewReplacer("é", "\xe9").Replace,
		"CRLF":                 strings.NewReplacer("\n", "\r\n").Replace,
		"CR":                   strings.NewReplacer("\n", "\r").Replace,
		"blank lines":          func(text string) string { return "\n \n" + strings.ReplaceAll(text, "\n", " \n\t\n") },
		"no last line end":     strings.TrimSpace,
		"capitals":             strings.NewReplacer("type", "Type", "invoke", "INVOKE", "cas", "CAS", "nemesis", "Nemesis").Replace,
		"zeros after a crash":  func(text string) string { return text + "\x00\x00\x00" },
		"a long run of blanks": func(text string) string { return strings.Repeat("\n", 3*firstBufferBytes) + text },
	}
	for format, text := range formats {
		for way, save := range ways {
			h, err := read(save(text))
			if diff := cmp.Diff(want, summary(h.Ops)); err != nil || len(h.Warnings) > 0 || diff != "" {
				t.Errorf("%s, %s: %v %q\n%s", format, way, err, h.Warnings, diff)
			}
		}
	}
}

// The buffer's end falls on each byte of the history in turn.
func TestEntriesMayStraddleTheBuffer(t *testing.T) {
	for format, text := range formats {
		for n := range len(text) {
			h, err := read(strings.Repeat(" ", firstBufferBytes-n-1) + "\n" + text)
			if diff := cmp.Diff(want, summary(h.Ops)); err != nil || len(h.Warnings) > 0 || diff != "" {
				t.Fatalf("%s, with %d bytes in the buffer: %v %q\n%s", format, n, err, h.Warnings, diff)
			}
		}
	}
}

func TestAFileCutWithinItsLastEntryGivesAWarningAndTheRest(t *testing.T) {
	for format, text := range formats {
		last := strings.LastIndex(text, "ok")
		for cut := last; cut < strings.LastIndex(text, "993"); cut++ {
			for _, after := range []string{"", "\x00\x00"} {
				h, err := read(text[:cut] + after)
				if err != nil || !cmp.Equal(want[:2], summary(h.Ops)) || len(h.Warnings) == 0 {
					t.Fatalf("%s, cut after %q: %v %q %q", format, text[last:cut], err, summary(h.Ops), h.Warnings)
				}
			}
		}
	}
}

func TestACutValueIsNeverTakenForAWholeOne(t *testing.T) {
	const rows = "0 :invoke :write 12\n0 :ok :write 12\n0 :invoke :read nil\n0 :ok :read "
	for cut, wantOps := range map[string]int{"1": 3, "ni": 3, "nil": 4, "[1 2]": 4} {
		if h, err := read(rows + cut); err != nil || len(h.Ops) != wantOps && len(h.Warnings) == 0 {
			t.Errorf("%q: %v %q %q", cut, err, summary(h.Ops), h.Warnings)
		}
	}
}

func TestCutGzip(t *testing.T) {
	whole := gzipped(strings.Repeat(formats["EDN lines"], 5000))
	h, err := read(whole[:len(whole)/2])
	if err != nil || len(h.Ops) == 0 || !strings.Contains(strings.Join(h.Warnings, ""), "compressed data is cut off") {
		t.Fatalf("%d operations, %v, %q", len(h.Ops), err, h.Warnings)
	}
}

func TestMistakesNameTheLineAndTheCause(t *testing.T) {
	const json, edn = `{"type":"invoke","process":0,"f":"read"}` + "\n", "{:type :invoke :process 0 :f :read}\n"
	for text, says := range map[string]string{
		json + `{"type":"ok","proc` + "\n" + json:                "line 2: expected the string's closing quote",
		json + `{"type":"ok",` + "\n" + json:                     "line 2: ",
		json + `{"type":"ok"` + "\n\n" + json:                    "line 2: ",
		json + "hello\n" + json:                                  "line 2: expected a JSON object",
		json + `{"type":"okay","process":0,"f":"read"}`:          `line 2: unknown type "okay"`,
		json + `{"type":"ok","f":"read"}`:                        `line 2: the entry has no "process"`,
		json + `{"type":"ok","type":"ok"}`:                       `line 2: the entry has "type" twice`,
		json + `{"type":"ok","process":1.5,"f":"read"}`:          "line 2: the process is 1.5",
		"[" + json + "] 1":                                       "line 2: text follows the end",
		edn + "{:type :ok :process 0\n" + edn:                    "line 2: ",
		edn + "{:type :ok :error \"oh}\n" + edn:                  "line 2: a quote or bracket in this entry is never closed",
		edn + "{:type :ok :value [1 2}\n" + edn:                  "line 2: ",
		"0 :invoke :read nil\n0 :ok :read [1\n0 :ok :read 1\n":   "line 2: in the value column",
		"0 :invoke :read nil\nhello\n0 :ok :read 1\n":            "line 2: expected the columns",
		"type,process,f\ninvoke,0,read\n":                        `log); it starts with "type,process,f"`,
		"\x1f\x8bnot gzip at all":                                "gzip header is damaged",
		`{"value":` + strings.Repeat("[", 100_000):               "line 1: values nest more than 500 deep",
		"{:value " + strings.Repeat("#a ", 100_000):              "line 1: values nest more than 500 deep",
		"{:value " + strings.Repeat("#_", 100_000):               "line 1: values nest more than 500 deep",
		"{:value " + strings.Repeat("{", 99) + `"" 1` + keyDepth: "line 1: maps nest too deeply",
	} {
		if _, err := read(text); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("%.120q: got %v, want %q", text, err, says)
		}
	}
}

var keyDepth = strings.Repeat("} 1", 99) + "}"

type endless byte

func (e endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = byte(e)
	}
	return len(p), nil
}

func TestAnEndlessEntryIsRefused(t *testing.T) {
	for _, start := range []string{`{"value":"`, `0 :ok :read "`} {
		if _, err := Read(t.Context(), io.MultiReader(strings.NewReader(start), endless('a')), 0); err == nil || !strings.Contains(err.Error(), "limit of 64 MiB") {
			t.Errorf("%s: got %v", start, err)
		}
	}
}

func TestIndexesAreKeptOnlyIfTheyAscend(t *testing.T) {
	const entry = "{:type :invoke :process 0 :f :read :index %d}\n"
	if h, _ := read(fmt.Sprintf(entry+entry, 5, 9)); h.Ops[1].Index != 9 || h.Ops[1].Line != 2 || h.Warnings != nil {
		t.Errorf("got %+v", h)
	}
	if h, _ := read(fmt.Sprintf(entry+entry, 5, 5)); h.Ops[1].Index != 1 || h.Warnings == nil {
		t.Errorf("got %+v", h)
	}
}

func TestATransactionMayLackItsFAndItsProcess(t *testing.T) {
	h, err := read("{:type :ok :value [[:append 1 2]]} {:type :ok :value [[:r 1 [2]]]}")
	if err != nil || h.Ops[0].F != "txn" || !h.Ops[1].Process.IsClient() || h.Ops[0].Process == h.Ops[1].Process {
		t.Errorf("got %+v, %v", h.Ops, err)
	}
}
