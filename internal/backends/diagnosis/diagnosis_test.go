package diagnosis

import (
	"strings"
	"testing"
)

func TestTheCauseIsFoundBeforeALongEnding(t *testing.T) {
	trace := strings.Repeat("  File \"x.py\", line 1, in main\n", 40)
	for line, advice := range map[string]string{
		"initdb: error: cannot be run as root":                                               "`user: NAME`",
		`"root" execution of the PostgreSQL server is not permitted.`:                        "`user: NAME`",
		"java.lang.RuntimeException: can not run elasticsearch as root":                      "`user: NAME`",
		"mariadbd: Please consult the Knowledge Base to find out how to run mysqld as root!": "`user: NAME`",
		"ERROR: epmd error for host n2: nxdomain (non-existing domain)":                      "did not resolve",
		"java.net.UnknownHostException: zk2":                                                 "did not resolve",
		"listen tcp 0.0.0.0:80: bind: address already in use":                                "has that port",
		"db: error while loading shared libraries: libz.so.1":                                "library",
		`error: failed switching to "db": operation not permitted`:                           "another user",
		"flag provided but not defined: -bogus":                                              "arguments or settings",
		"mariadbd: unknown variable 'wsrep_x=1'":                                             "arguments or settings",
		"sh: 1: mydb: not found":                                                             "PATH",
		"mkdir: cannot create directory '/var/lib/db': Permission denied":                    "`private`",
	} {
		report := Read("starting\n" + line + "\n" + trace).Explain("n1 exited")
		headline, rest, _ := strings.Cut(report, "\n")
		if !strings.HasSuffix(headline, line) || !strings.Contains(rest, advice) || !strings.Contains(rest, "x.py") {
			t.Errorf("for %q:\n%s", line, report)
		}
	}
}

func TestNoCauseIsMadeUp(t *testing.T) {
	for _, log := range []string{
		"", "ready to accept connections\n", "WARNING: you should not run this as root\n", "12:00 [info] cannot read /proc/x: permission denied\n",
		"java.io.FileNotFoundException: zoo.cfg\n", "write: invalid argument\n",
	} {
		if found := Read(log); found.Line != "" {
			t.Errorf("%q gives %+v", log, found)
		}
	}
}

func TestAnUnknownErrorIsQuotedAsText(t *testing.T) {
	report := Read("FATAL: bad \x1b[2Jlicence\n" + strings.Repeat("shutting down\n", 40)).Explain("n1 exited")
	if !strings.Contains(report, "FATAL: bad") || strings.Contains(report, "\x1b") {
		t.Errorf("got %q", report)
	}
}

func TestAWarningCountsOnlyJustBeforeTheProgramGivesUp(t *testing.T) {
	const warning = "# Warning: Could not create socket n7:6379: Name or service not known\n"
	if found := Read(warning + "# Failed listening on port 6379, aborting.\n"); !strings.Contains(found.Advice, "did not resolve") {
		t.Errorf("got %+v", found)
	}
	if found := Read(warning + strings.Repeat("serving\n", 10) + "fatal: out of luck\n"); found.Line != "" {
		t.Errorf("got %+v", found)
	}
}

func TestAComplaintAboveAUsageTextIsQuoted(t *testing.T) {
	if report := Read("give a cluster name\n" + strings.Repeat("  --flag VALUE\n", 40)).Explain("n1 exited"); !strings.Contains(report, "give a cluster name") {
		t.Errorf("got %q", report)
	}
}
