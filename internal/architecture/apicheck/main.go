// Command apicheck compares the public Go packages with those of the last release,
// by apidiff, and fails on a change that could break a program written against it.
//
// The release is stored as Go declarations, not as the compiler's export data. That
// form holds no paths, can be read in a review, and is understood by every later Go.
//
//	apicheck DESCRIPTION          compare the module in the working directory
//	apicheck -write DESCRIPTION   describe it, when it is released
package main

import (
	"flag"
	"fmt"
	"os"
)

func main() {
	write := flag.Bool("write", false, "store a description of the module, and compare nothing")
	if flag.Parse(); flag.NArg() != 1 {
		fmt.Fprintln(os.Stderr, "usage: apicheck [-write] DESCRIPTION")
		os.Exit(2)
	}
	if err := run(flag.Arg(0), *write); err != nil {
		fmt.Fprintln(os.Stderr, "apicheck:", err)
		os.Exit(1)
	}
}

func run(path string, write bool) error {
	current, err := load(".")
	if err != nil {
		return err
	}
	if write {
		return os.WriteFile(path, []byte(describe(current)), 0o644)
	}
	description, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	broken, err := breaks(string(description), current)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	for _, change := range broken {
		fmt.Println(change)
	}
	if len(broken) > 0 {
		return fmt.Errorf("the changes above break programs that were written against %s", path)
	}
	fmt.Printf("the public packages are compatible with %s\n", path)
	return nil
}
