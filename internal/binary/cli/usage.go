package cli

import (
	"errors"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/binary/hint"
)

const usageHint = "Add --help to a command to see its usage."

// usageError is a command line that is wrong whatever the server holds. Its exit code is 2.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

func wrongUsage(format string, args ...any) error {
	return usageError{trace.BadParameter(format, args...)}
}

// canonical rewrites the ways of asking for help that people know from other programs.
func canonical(args []string) []string {
	if len(args) == 0 {
		return []string{"--help"}
	}
	switch args[0] {
	case "--version", "-V":
		return []string{"version"}
	case "help":
		args = append(slices.Clone(args[1:]), "--help")
	}
	// What "audit" alone does is a subcommand, which has the filters.
	asksForHelp := slices.Contains(args, "--help") || slices.Contains(args, "-h")
	if i := slices.Index(args, "audit"); asksForHelp && i >= 0 && i+1 < len(args) && strings.HasPrefix(args[i+1], "-") {
		return slices.Insert(slices.Clone(args), i+1, "ls")
	}
	return args
}

// dropEmptyVariables keeps one that is set to nothing from being read as the current directory.
func dropEmptyVariables() {
	for _, variable := range os.Environ() {
		if name, value, _ := strings.Cut(variable, "="); value == "" && strings.HasPrefix(name, "PLUGSAFE_") {
			_ = os.Unsetenv(name)
		}
	}
}

var plainUnknownFlag = regexp.MustCompile(`^unknown flag (-[a-zA-Z]|--[a-z][a-z_-]{0,30})(,|$)`)

// explainParsing repeats no word that a command had no place for, as that may be a secret.
func explainParsing(err error) error {
	failure, ok := errors.AsType[*kong.ParseError](err)
	if !ok || failure.Context == nil {
		return hint.Add(err, usageHint)
	}
	command := failure.Context.Selected()
	wantsSubcommand := command == nil || len(command.Children) > 0
	isUnknownFlag := strings.HasPrefix(err.Error(), "unknown flag")
	isStray := strings.HasPrefix(err.Error(), "unexpected argument") && !wantsSubcommand
	if isStray || (isUnknownFlag && !plainUnknownFlag.MatchString(err.Error())) {
		err = trace.BadParameter("there is an argument too many; it is not repeated here, as it may be a secret")
	}
	if command != nil && command.Name == "rotate" && command.Parent.Parent == nil && (isStray || isUnknownFlag) {
		return hint.Add(err, "No argument takes a secret: run 'plugsafe rotate PLUGIN' and paste it at the prompt, "+
			"or pipe it in. One that was typed here may be in your shell's history.")
	}
	return hint.Add(err, usageHint)
}
