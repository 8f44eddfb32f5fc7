// Command plugsafe-kms-pkcs11 serves one AES key of a PKCS #11 token on a Unix
// socket, in the Kubernetes KMS v2 protocol. It is for "plugsafe start --root-key-kms".
//
// It is a module of its own because it needs cgo, and Plugsafe's binary is static.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strings"
	"syscall"
)

func main() {
	log.SetFlags(0)
	var cfg tokenConfig
	socket := flag.String("socket", "", "The `path` of the socket to serve. Only this program's user can open it.")
	pinFile := flag.String("pin-file", "", "A `file` that holds the PIN of the token's user.")
	flag.StringVar(&cfg.module, "module", "", "The `path` of the HSM's PKCS #11 library.")
	flag.StringVar(&cfg.token, "token", "", "The `label` of the token.")
	flag.StringVar(&cfg.key, "key", "", "The `label` of an AES key on it.")
	flag.Parse()
	if err := checkUsage(); err != nil {
		log.Printf("error: %v", err)
		flag.Usage()
		os.Exit(2)
	}
	if err := run(cfg, *pinFile, *socket); err != nil {
		log.Printf("error: %v", err)
		os.Exit(exitCode(err))
	}
}

// exitPINRefused lets a supervisor refrain from the restarts that would lock the token.
const exitPINRefused = 3

func exitCode(err error) int {
	if errors.Is(err, errPINRefused) {
		return exitPINRefused
	}
	return 1
}

func checkUsage() error {
	if flag.NArg() > 0 {
		return errors.New("it takes flags alone")
	}
	var missing []string
	flag.VisitAll(func(f *flag.Flag) {
		if f.Value.String() == "" {
			missing = append(missing, "--"+f.Name)
		}
	})
	if len(missing) > 0 {
		return fmt.Errorf("give %s", strings.Join(missing, ", "))
	}
	return nil
}

func run(cfg tokenConfig, pinFile, socket string) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if cfg.pin, err = readPIN(pinFile); err != nil {
		return err
	}
	token, err := openToken(cfg)
	if err != nil {
		return err
	}
	defer token.close()
	return serve(ctx, strings.TrimPrefix(socket, "unix://"), token)
}
