package templates

import (
	"fmt"
	"net/url"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/faultline/faultline/internal/testenv"
)

func three() Values {
	members := []Member{{"n1", "10.0.0.1", 1, ""}, {"n2", "10.0.0.2", 2, ""}, {"n3", "10.0.0.3", 3, ""}}
	return Values{Self: members[1], Members: members, DataDir: "/my data", Secrets: &Secrets{}}
}

func fill(t *testing.T, source string, values Values) string {
	t.Helper()
	template, err := Parse(source, OnNode)
	if err != nil {
		t.Fatal(err)
	}
	filled, err := template.Text(values)
	if err != nil {
		t.Fatal(err)
	}
	return filled
}

func TestValues(t *testing.T) {
	for source, want := range map[string]string{
		"{{node}} {{ .Node }} {{ADDRESS}} {{data}}":               "n2 n2 10.0.0.2 /my data",
		`{{address first}} {{address "n3"}}`:                      "10.0.0.1 10.0.0.3",
		"{{add 7000 number}} {{majority}} of {{nodes}}":           "7002 2 of 3",
		`{{each "{node}={address}" ","}}`:                         "n1=10.0.0.1,n2=10.0.0.2,n3=10.0.0.3",
		`{{others "{number}" "+"}} {{rest "{node}" "\n"}}`:        "1+3 n2\nn3",
		"{{if eq node first}}lead{{else}}follow {{first}}{{end}}": "follow n1",
		`{{"{{"}} {{base64 node}} {a}`:                            "{{ bjI= {a}",
	} {
		if got := fill(t, source, three()); got != want {
			t.Errorf("%s gives %q, want %q", source, got, want)
		}
	}
}

func TestListsKeepToARoleAndHostsSuitURLs(t *testing.T) {
	members := []Member{{"db1", "fd00::1", 1, "db"}, {"db2", "10.0.0.2", 2, "db"}, {"proxy", "fd00::3", 1, "proxy"}}
	values := Values{Self: members[2], Members: members, Restarted: true}
	for source, want := range map[string]string{
		`{{role}} {{first}} {{nodes}} {{each "{node}" ","}}`:                  "proxy proxy 1 proxy",
		`{{first "db"}} {{majority "db"}} {{rest "{node}" "," "db"}}`:         "db1 2 db2",
		`{{others "{node}" "," "db" "proxy"}}`:                                "db1,db2",
		`http://{{host}}:80 {{host (first "db")}} {{host "db2"}} {{address}}`: "http://[fd00::3]:80 [fd00::1] 10.0.0.2 fd00::3",
		`{{each "{host}:1" "," "db"}}{{if restarted}} again{{end}}`:           "[fd00::1]:1,10.0.0.2:1 again",
	} {
		if got := fill(t, source, values); got != want {
			t.Errorf("%s gives %q, want %q", source, got, want)
		}
	}
	template, _ := Parse(`{{each "{node}" "," "store"}}`, OnNode)
	if _, err := template.Text(values); !strings.Contains(fmt.Sprint(err), `no node has the role "store"`) {
		t.Errorf("got %v", err)
	}
}

func TestMistakes(t *testing.T) {
	for source, want := range map[string]string{
		"{{addrezs}}":                    `did you mean "address"?`,
		"{{if joinng}}x{{end}}":          `did you mean "joining"?`,
		"{{key}}":                        `unknown template name "key"`,
		"a\nb {{node":                    "on its line 2: unclosed action",
		`{{each "{node}"}}`:              "wrong number of args",
		`{{each "{name}" ","}}`:          "must hold {node}",
		"{{range 1000000000}}{{end}}":    "may hold only values",
		`{{define "a"}}x{{end}}{{node}}`: "may hold only values",
		"server 'unclosed":               "quotes do not match",
		"db\u00a0--fast":                 "no-break space",
		" \n":                            "is empty",
	} {
		if _, err := ParseCommand(source); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q gives %v, want %q", source, err, want)
		}
	}
}

func TestOnlyCommandsThatNeedAShellGetOne(t *testing.T) {
	for source, want := range map[string][]string{
		"db --dir {{data}} '$a|b' \\\n  \"x y\"\n": {"db", "--dir", "/my data", "$a|b", "x y"},
		`db {{others "--peer {node}" " "}}`:        {"db", "--peer", "n1", "--peer", "n3"},
		"db > {{data}}/log":                        {Shell, "-c", "db > '/my data'/log"},
		"A=1 db":                                   {Shell, "-c", "A=1 db"},
		"# it's\ndb {{data}}":                      {Shell, "-c", "# it's\ndb '/my data'"},
	} {
		template, err := ParseCommand(source)
		if err != nil {
			t.Fatal(err)
		}
		if got, _ := template.Command(three()); !slices.Equal(got, want) {
			t.Errorf("%q gives %q, want %q", source, got, want)
		}
	}
}

func TestPrograms(t *testing.T) {
	template, _ := ParseCommand("cd x && A=1 exec cli -h {{address}} \\\n info | grep -q up; echo done")
	if got, want := template.Programs(), []string{Shell, "cli", "grep"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestValueStaysOneWord(t *testing.T) {
	testenv.Program(t, Shell)
	const words = `{{data}} '{{data}}' "{{data}}" a"'{{data}}'"`
	direct, _ := ParseCommand("printf %s, " + words)
	throughShell, _ := ParseCommand("true && printf %s, " + words)
	rapid.Check(t, func(t *rapid.T) {
		values := three()
		values.DataDir = rapid.StringOf(rapid.SampledFrom([]rune("a '\"\\$`;|*#\n(~é"))).Draw(t, "value")
		want := strings.ReplaceAll("V,V,V,a'V',", "V", values.DataDir)
		if argv, err := direct.Command(values); err != nil || argv[0] != "printf" || strings.Join(argv[2:], ",")+"," != want {
			t.Fatalf("without a shell: %q, %v", argv, err)
		}
		argv, _ := throughShell.Command(values)
		if got, err := exec.Command(argv[0], argv[1:]...).Output(); err != nil || string(got) != want {
			t.Fatalf("%q printed %q, %v", argv, got, err)
		}
	})
}

func TestSecretsAreHiddenInEachForm(t *testing.T) {
	const secret = `open "sesame"`
	t.Setenv("PASSWORD", secret)
	t.Setenv("DEBUG", "1")
	values := three()
	encoded := fill(t, `{{printf "me:%s" (env "PASSWORD") | base64}}`, values)
	fill(t, `{{env "DEBUG"}}`, values)
	log := fmt.Sprintf("1 %s %[1]q %s %s %s…", secret, url.QueryEscape(secret), encoded, secret[:9])
	if got, want := values.Secrets.Hide(log), `1 [$PASSWORD] "[$PASSWORD]" [$PASSWORD] [secret] [$PASSWORD]…`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	template, _ := Parse(`{{env "FAULTLINE_NOT_SET"}}`, OnNode)
	if _, err := template.Text(values); !strings.Contains(fmt.Sprint(err), "FAULTLINE_NOT_SET is not set") {
		t.Errorf("got %v", err)
	}
}
