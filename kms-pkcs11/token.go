package main

import (
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/miekg/pkcs11"
)

var errPINRefused = errors.New("the token has refused the PIN")

type tokenConfig struct{ module, token, key, pin string }

// token is one key on an HSM. It takes one call at a time, as a session does.
type token struct {
	cfg     tokenConfig
	library *pkcs11.Ctx

	mu        sync.Mutex
	connected bool
	session   pkcs11.SessionHandle
	key       pkcs11.ObjectHandle
	// refusal is kept for good, as sending a wrong PIN again would lock the token.
	refusal error
}

// openToken returns one whose key has just worked.
func openToken(cfg tokenConfig) (*token, error) {
	t := &token{cfg: cfg, library: pkcs11.New(cfg.module)}
	if t.library == nil {
		if _, err := os.Stat(cfg.module); err != nil {
			return nil, err
		}
		return nil, fmt.Errorf("%s does not load as a PKCS #11 library", cfg.module)
	}
	if err := t.check(); err != nil {
		t.close()
		return nil, err
	}
	return t, nil
}

func (t *token) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.disconnect()
	t.library.Destroy()
}

// use runs operation in a session. If it fails in an old one, which a restart of
// the HSM has perhaps ended, it is tried once more in a new one.
func (t *token) use(operation func() ([]byte, error)) ([]byte, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.connected {
		if result, err := operation(); err == nil {
			return result, nil
		}
	}
	t.disconnect()
	if err := t.connect(); err != nil {
		return nil, err
	}
	return operation()
}

// disconnect ends all sessions, and has the library look for tokens anew.
func (t *token) disconnect() {
	_ = t.library.Finalize() // It fails if there is nothing to end.
	t.connected = false
}

func (t *token) connect() error {
	if t.refusal != nil {
		return t.refusal
	}
	if err := t.library.Initialize(); err != nil {
		return fmt.Errorf("%s does not start; check its own configuration: %w", t.cfg.module, err)
	}
	slot, err := t.findSlot()
	if err != nil {
		return err
	}
	if t.session, err = t.library.OpenSession(slot, pkcs11.CKF_SERIAL_SESSION); err != nil {
		return fmt.Errorf("cannot open a session: %w", err)
	}
	if err := t.logIn(); err != nil {
		return err
	}
	if t.key, err = t.findKey(); err != nil {
		return err
	}
	t.connected = true
	return nil
}

// findSlot goes by the label, as the number of a slot can change.
func (t *token) findSlot() (uint, error) {
	slots, err := t.library.GetSlotList(true)
	if err != nil {
		return 0, fmt.Errorf("cannot list the tokens: %w", err)
	}
	var found []uint
	var labels []string
	for _, slot := range slots {
		info, err := t.library.GetTokenInfo(slot)
		if err != nil || info.Label == "" {
			continue
		}
		labels = append(labels, info.Label)
		if info.Label == t.cfg.token {
			found = append(found, slot)
		}
	}
	if len(found) != 1 {
		return 0, fmt.Errorf("one token must have the label %q, and this user sees %q", t.cfg.token, labels)
	}
	return found[0], nil
}

func (t *token) logIn() error {
	err := t.library.Login(t.session, pkcs11.CKU_USER, t.cfg.pin)
	code, _ := errors.AsType[pkcs11.Error](err)
	switch {
	case err == nil, code == pkcs11.CKR_USER_ALREADY_LOGGED_IN:
		return nil
	case code >= pkcs11.CKR_PIN_INCORRECT && code <= pkcs11.CKR_PIN_LOCKED:
		t.refusal = fmt.Errorf("%w (%w); it is not tried again until a restart", errPINRefused, err)
		return t.refusal
	}
	return fmt.Errorf("cannot log in: %w", err)
}

func (t *token) findKey() (pkcs11.ObjectHandle, error) {
	err := t.library.FindObjectsInit(t.session, []*pkcs11.Attribute{
		pkcs11.NewAttribute(pkcs11.CKA_CLASS, pkcs11.CKO_SECRET_KEY),
		pkcs11.NewAttribute(pkcs11.CKA_KEY_TYPE, pkcs11.CKK_AES),
		pkcs11.NewAttribute(pkcs11.CKA_LABEL, t.cfg.key),
	})
	if err != nil {
		return 0, fmt.Errorf("cannot search the token: %w", err)
	}
	keys, _, err := t.library.FindObjects(t.session, 2)
	switch err = errors.Join(err, t.library.FindObjectsFinal(t.session)); {
	case err != nil:
		return 0, fmt.Errorf("cannot search the token: %w", err)
	case len(keys) == 0:
		return 0, fmt.Errorf("the token has no AES key with the label %q", t.cfg.key)
	case len(keys) > 1:
		return 0, fmt.Errorf("the token has several AES keys with the label %q", t.cfg.key)
	}
	return keys[0], nil
}
