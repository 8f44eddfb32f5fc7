//go:build faults

package faults

import (
	"crypto/rand"
	"slices"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/util/keys"
)

// account is one plugin's own vendor, as the vendor knows it.
type account struct {
	*standin.Vendor
	name   string
	model  types.RotationModel
	pasted types.Credential
	// made returns the secrets that were made there, in use or not.
	made func() []string
	// ours returns the valid secrets or certificates that are not other people's.
	ours func() []string
	// verify checks what is special about the vendor, such as other people's credentials.
	verify func(*testing.T)
}

var accounts = []func(*testing.T) account{entraCertificate, entraSecret, jamfPassword, gitlabToken}

func newKey(t *testing.T) keys.Pair {
	pair, err := keys.Generate("by hand", time.Now(), time.Now().AddDate(2, 0, 0))
	require.NoError(t, err)
	return pair
}

func entraCertificate(t *testing.T) account {
	pair := newKey(t)
	a := entraApp(
		standin.EntraCredential{Certificate: pair.Certificate},
		standin.EntraCredential{Certificate: newKey(t).Certificate},
	)
	a.name = "certificate"
	a.model = types.RotationRegister
	a.pasted.PrivateKey = &types.PrivateKey{
		ClientID: a.ID, Key: types.NewSecret(pair.Key), Certificate: pair.Certificate,
	}
	return a
}

func entraSecret(*testing.T) account {
	secret := "our" + rand.Text()
	a := entraApp(standin.EntraCredential{Secret: secret}, standin.EntraCredential{Secret: "their" + rand.Text()})
	a.name = "secret"
	a.model = types.RotationMint
	a.pasted = a.Credential(secret)
	return a
}

func entraApp(pasted, theirs standin.EntraCredential) account {
	entra := standin.NewEntraID(clockwork.NewRealClock())
	entra.SetLag(time.Second)
	entra.Hold(pasted)
	theirID := entra.Hold(theirs)
	isTheirs := func(held standin.EntraCredential) bool { return held.ID == theirID }
	return account{
		Vendor: entra.Vendor,
		made:   entra.Issued,
		ours: func() (ours []string) {
			for _, held := range slices.DeleteFunc(entra.Held(), isTheirs) {
				ours = append(ours, held.Secret+held.Certificate)
			}
			return ours
		},
		verify: func(t *testing.T) {
			require.True(t, slices.ContainsFunc(entra.Held(), isTheirs), "somebody else's credential is gone")
		},
	}
}

func jamfPassword(*testing.T) account {
	jamf := standin.NewJamf(clockwork.NewRealClock())
	a := replacing(jamf.Vendor, "password", types.RotationSet)
	a.verify = func(t *testing.T) { require.Empty(t, jamf.SwappedClients(), "somebody else's client was changed") }
	return a
}

func gitlabToken(*testing.T) account {
	gitlab := standin.NewGitLab(clockwork.NewRealClock())
	a := replacing(gitlab.Vendor, "token", types.RotationSwap)
	a.verify = func(t *testing.T) {
		require.Len(t, gitlab.Successors(), gitlab.RotateCalls(), "a swap was sent with a token that had been swapped")
	}
	return a
}

// replacing is an account that holds one secret at a time.
func replacing(vendor *standin.Vendor, name string, model types.RotationModel) account {
	first := rand.Text()
	return account{
		Vendor: vendor, name: name, model: model, pasted: vendor.Accept(first), made: vendor.Successors,
		ours: func() []string {
			all := append([]string{first}, vendor.Successors()...)
			return all[len(all)-1:]
		},
	}
}

// asHeld returns what the vendor holds of a credential.
func asHeld(credential types.Credential) string {
	if key := credential.PrivateKey; key != nil {
		return key.Certificate
	}
	_, _, secret := credential.Parts()
	return secret.Reveal()
}
