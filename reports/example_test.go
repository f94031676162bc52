package reports_test

import (
	"bytes"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/reports"
)

// Any history can be shown, with the result of any checker. For a run folder, use Open.
func Example() {
	run := reports.Run{
		Name: "my-store", Model: "register",
		Result: checkers.Result{Verdict: checkers.Valid},
		History: []history.Op{
			{Index: 0, Time: 10, Type: history.Invoke, F: "write", Value: history.Int(7)},
			{Index: 1, Time: 20, Type: history.OK, F: "write", Value: history.Int(7)},
			{Index: 2, Time: 30, Type: history.Invoke, F: "read"},
			{Index: 3, Time: 40, Type: history.OK, F: "read", Value: history.Int(7)},
		},
	}

	var page bytes.Buffer // or a file
	if err := reports.WriteHTML(&page, run); err != nil {
		log.Fatal(err)
	}
	fmt.Println(strings.Contains(page.String(), "The history keeps the register specification."))

	if err := reports.WriteJUnit(os.Stdout, run); err != nil {
		log.Fatal(err)
	}
	// Output:
	// true
	// <?xml version="1.0" encoding="UTF-8"?>
	// <testsuites>
	//   <testsuite name="faultline" tests="1" failures="0" errors="0" skipped="0" time="0.000">
	//     <testcase classname="register" name="my-store"></testcase>
	//   </testsuite>
	// </testsuites>
}
