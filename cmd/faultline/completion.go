package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/run/catalogue"
	"github.com/faultline/faultline/internal/run/launch"
	"github.com/faultline/faultline/internal/text"
)

// addCompletions completes the run flags and the name of a system or file.
func addCompletions(command *cobra.Command) {
	command.ValidArgsFunction = func(_ *cobra.Command, args []string, typed string) (names []string, _ cobra.ShellCompDirective) {
		for _, system := range catalogue.Systems() {
			if len(args) == 0 && strings.HasPrefix(system.Name, typed) {
				names = append(names, cobra.CompletionWithDesc(system.Name, system.Doc))
			}
		}
		return names, cobra.ShellCompDirectiveDefault
	}
	for flag, choices := range map[string]func(args []string, typed string) []string{
		"on":       func([]string, string) []string { return strings.Fields(text.Join(launch.Backends(), " ")) },
		"workload": workloadChoices,
		"faults":   faultChoices,
		"bug":      bugChoices,
	} {
		_ = command.RegisterFlagCompletionFunc(flag, func(_ *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
			return choices(args, typed), cobra.ShellCompDirectiveNoFileComp
		})
	}
}

func workloadChoices([]string, string) (choices []string) {
	for _, workload := range catalogue.Workloads() {
		choices = append(choices, cobra.CompletionWithDesc(workload.Name, workload.Doc))
	}
	return choices
}

func faultChoices(_ []string, typed string) []string {
	earlier := typed[:strings.LastIndexByte(typed, ',')+1]
	choices := []string{"none"}
	for _, kind := range nemesis.Kinds() {
		choices = append(choices, cobra.CompletionWithDesc(earlier+string(kind), kind.Definition().Doc))
	}
	return choices
}

func bugChoices(args []string, _ string) (choices []string) {
	system, _ := catalogue.FindSystem(strings.Join(args, "")) // anything else has no bugs to offer
	for _, bug := range system.Bugs {
		choices = append(choices, cobra.CompletionWithDesc(bug.Name, bug.Doc))
	}
	return choices
}
