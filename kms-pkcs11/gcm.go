package main

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/pkcs11"
)

// A ciphertext is the nonce, and then the output of AES-GCM.
const (
	nonceBytes = 12
	tagBits    = 128
	// associatedData keeps the socket from decrypting what other programs seal with the same key.
	associatedData = "plugsafe-kms-pkcs11 1"
)

func gcm(params *pkcs11.GCMParams) []*pkcs11.Mechanism {
	return []*pkcs11.Mechanism{pkcs11.NewMechanism(pkcs11.CKM_AES_GCM, params)}
}

func (t *token) encrypt(plaintext []byte) ([]byte, error) {
	return t.use(func() ([]byte, error) {
		nonce := make([]byte, nonceBytes)
		rand.Read(nonce)
		params := pkcs11.NewGCMParams(nonce, []byte(associatedData), tagBits)
		defer params.Free()
		if err := t.library.EncryptInit(t.session, gcm(params), t.key); err != nil {
			return nil, fmt.Errorf("the key does not encrypt with AES-GCM: %w", err)
		}
		sealed, err := t.library.Encrypt(t.session, plaintext)
		if err != nil {
			return nil, fmt.Errorf("cannot encrypt: %w", err)
		}
		return slices.Concat(params.IV(), sealed), nil // Some HSMs put in a nonce of their own.
	})
}

func (t *token) decrypt(ciphertext []byte) ([]byte, error) {
	if len(ciphertext) <= nonceBytes+tagBits/8 {
		return nil, errors.New("the ciphertext is too short")
	}
	return t.use(func() ([]byte, error) {
		params := pkcs11.NewGCMParams(ciphertext[:nonceBytes], []byte(associatedData), tagBits)
		defer params.Free()
		if err := t.library.DecryptInit(t.session, gcm(params), t.key); err != nil {
			return nil, fmt.Errorf("the key does not decrypt with AES-GCM: %w", err)
		}
		plaintext, err := t.library.Decrypt(t.session, ciphertext[nonceBytes:])
		if err != nil {
			return nil, fmt.Errorf("cannot decrypt: %w", err)
		}
		return plaintext, nil
	})
}

// check fails unless the key works both ways now.
func (t *token) check() error {
	probe := []byte(rand.Text())
	sealed, err := t.encrypt(probe)
	if err != nil {
		return err
	}
	opened, err := t.decrypt(sealed)
	if err == nil && !bytes.Equal(opened, probe) {
		return errors.New("the key does not give back what it has encrypted")
	}
	return err
}
