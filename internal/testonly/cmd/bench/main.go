// Bench measures Plugsafe against etcd's own speed, with encryption, access
// checks, audit and fsync on. docs/performance.md explains each figure.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"

	"github.com/gravitational/trace"
)

// scenario adds one run's figures to the report.
type scenario struct {
	name string
	run  func(context.Context, *report) error
}

var scenarios = []scenario{
	{"idle", idle}, {"api", embeddedAPI}, {"lookup", lookups}, {"fleet", fleet}, {"pages", pages},
	{"notifiers", notifiers}, {"sync", oktaSync}, {"groups", oktaGroups}, {"size", sizes}, {"cluster", clusterAPI},
}

func main() {
	runs := flag.Int("runs", 5, "how often to run each scenario")
	only := flag.String("only", "", "the scenarios to run, with commas between them")
	profile := flag.String("cpuprofile", "", "a file for a CPU profile")
	child := flag.String("start-fleet", "", "used by the fleet scenario: the data directory to start")
	flag.Parse()
	var err error
	if *child != "" {
		err = startFleet(context.Background(), *child)
	} else {
		err = run(context.Background(), *runs, *only, *profile)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, runs int, only, profile string) error {
	if profile != "" {
		file, err := os.Create(profile)
		if err == nil {
			err = pprof.StartCPUProfile(file)
		}
		if err != nil {
			return trace.Wrap(err)
		}
		defer pprof.StopCPUProfile()
	}
	fmt.Printf("%s %s/%s, %d cores. The median of %d runs, and their range.\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runs)
	for _, s := range scenarios {
		if only != "" && !slices.Contains(strings.Split(only, ","), s.name) {
			continue
		}
		r := &report{}
		for range runs {
			if err := s.run(ctx, r); err != nil {
				return trace.Errorf("%s: %v", s.name, err)
			}
		}
		fmt.Printf("\n%s\n%s", s.name, r)
	}
	return nil
}
