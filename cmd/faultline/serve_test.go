package main

import (
	"bufio"
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/faultline/faultline/internal/testenv"
)

// startServer runs `faultline serve` until the test ends, and returns the address that it printed.
func startServer(t *testing.T, dir string) string {
	server := exec.Command(testenv.Binary(t), "serve")
	server.Dir, server.Stderr = dir, os.Stderr
	stdout, err := server.StdoutPipe()
	if err == nil {
		err = server.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = server.Process.Signal(os.Interrupt)
		if err := server.Wait(); err != nil {
			t.Errorf("an interrupt ended the server with %v", err)
		}
	})
	line, _ := bufio.NewReader(stdout).ReadString('\n')
	match := regexp.MustCompile(`^Serving runs at (http://127\.0\.0\.1:\d+/)\n`).FindStringSubmatch(line)
	if match == nil {
		t.Fatalf("the server said %q", line)
	}
	return match[1]
}

func TestServeShowsEveryKindOfFolder(t *testing.T) {
	dir := t.TempDir()
	for _, words := range []string{
		"run quorum --seed 1 --duration 2s --out runs/one",
		"campaign quorum --seeds 1..2 --duration 2s --out runs/many",
		"sweep quorum --vary nodes=3,5 --seeds 1..2 --duration 2s --out runs/varied",
	} {
		command := exec.Command(testenv.Binary(t), strings.Fields(words)...)
		command.Dir = dir
		if output, err := command.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", words, err, output)
		}
	}
	// The second finds the usual port taken.
	for _, address := range []string{startServer(t, dir), startServer(t, dir)} {
		for path, want := range map[string]string{
			"":                  `(?s)varied</a> <small>sweep.*many</a> <small>campaign.*0 of 2 runs failed.*one</a> <small>run`,
			"one/":              "keeps the register specification",
			"many/report.html":  "2 of 2 runs passed",
			"varied":            "No run failed at any value of nodes",
			"many/summary.json": `"runs": 2`,
		} {
			response, err := http.Get(address + path)
			if err != nil {
				t.Fatal(err)
			}
			body, _ := io.ReadAll(response.Body)
			response.Body.Close()
			if !regexp.MustCompile(want).Match(body) {
				t.Errorf("/%s gives %s, without %s", path, response.Status, want)
			}
		}
	}
}
