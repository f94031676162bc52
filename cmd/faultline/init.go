package main

import (
	"fmt"
	"os/signal"
	"strings"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/cmd/faultline/internal/compose"
	"github.com/faultline/faultline/cmd/faultline/internal/starter"
	"github.com/faultline/faultline/internal/text"
)

func initCommand() *cobra.Command {
	var from string
	command := &cobra.Command{
		Use:   "init [FILE]",
		Short: "Write a test file to start from",
		Long: `Write a commented test file, faultline.yaml by default. It runs as it is, on a
small built-in server; change its start command and its client to test your own.

With --from and a recipe's name, it tests a real server as Debian packages it:
` + strings.Join(starter.RecipeNames(), ", ") + `.

With --from and a Compose file, it drafts a test of that file's services, in which
only the client is left to fill in.`,
		Example: `  faultline init
  faultline init --from patroni
  faultline init --from compose.yaml
  faultline run faultline.yaml`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			write := writeRecipe
			if !command.Flags().Changed("from") {
				write = writeFirstTest
			} else if starter.NamesFile(from) {
				write = writeDraft
			}
			lines, err := write(from, append(args, "faultline.yaml")[0])
			if err != nil {
				return err
			}
			for _, line := range lines {
				if _, err := fmt.Fprintln(command.OutOrStdout(), text.Printable(line)); err != nil {
					return err
				}
			}
			return nil
		},
	}
	command.Flags().StringVar(&from, "from", "", "a recipe's `name`, or the path of a Compose file")
	_ = command.RegisterFlagCompletionFunc("from", cobra.FixedCompletions(starter.RecipeNames(), cobra.ShellCompDirectiveDefault))
	return command
}

func howToRun(path string) string { return "run it with: " + text.ShellWords("faultline", "run", path) }

// writeFirstTest, like writeRecipe and writeDraft, returns the lines to tell the user.
func writeFirstTest(_, path string) ([]string, error) {
	return []string{"wrote " + path + "; " + howToRun(path)}, starter.Write(path)
}

func writeRecipe(name, path string) ([]string, error) {
	recipe, err := starter.FindRecipe(name)
	if err != nil {
		return nil, err
	}
	written, err := recipe.Write(path)
	wrote := "wrote " + strings.Join(written, " and ")
	if missing := recipe.Missing(); len(missing) > 0 {
		return []string{wrote, "install what it needs with: sudo apt install " + strings.Join(missing, " "), "then " + howToRun(path)}, err
	}
	return []string{wrote + "; " + howToRun(path)}, err
}

func writeDraft(composeFile, path string) ([]string, error) {
	test, notes, err := compose.Draft(composeFile, path)
	if err != nil {
		return nil, err
	}
	return append(notes, "wrote "+path+"; fill in its client, then "+howToRun(path)), starter.WriteTest(path, test)
}

// sampleServerCommand is the server that the file from init starts.
func sampleServerCommand() *cobra.Command {
	var sample starter.Sample
	command := &cobra.Command{
		Use:    "sample-server",
		Hidden: true,
		Args:   cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			signal.Reset()
			return sample.Serve()
		},
	}
	flags := command.Flags()
	flags.StringVar(&sample.Listen, "listen", "127.0.0.1:8080", "the address to serve on")
	flags.StringVar(&sample.Primary, "primary", "127.0.0.1:8080", "the address of the node that keeps the data")
	flags.StringVar(&sample.DataDir, "data", ".", "the folder for the data")
	flags.BoolVar(&sample.StaleReads, "stale-reads", false, "answer reads from memory when the primary cannot be reached")
	return command
}
