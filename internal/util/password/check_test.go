package password

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
)

func TestWeakPasswordsAreRefusedWithTheCause(t *testing.T) {
	for cause, passwords := range map[string][]string{
		"at least 12": {"", "short", "éééééé"},
		"limit":       {strings.Repeat("x", 1025)},
		"repeats one word": {
			"passwordpassword", "Password password", "quokka-quokka-quokka", "Xylocarp1xylocarp2!",
			"aaaaaaaaaaaaaaaa", "schlüsselschlüssel", "парольпароль",
		},
		"too easy to guess": {
			"Password1234!", "P@ssw0rd2026!", "qwertyuiop123", "123456789012", "1qaz2wsx3edc", "iloveyou12345",
			"administrator", "0987654321qwe", "asdfghjkl;123", "zaq1xsw2cde3", "Welcome123456", "changemenow123",
			"Adm1n!strator", "000000000001", "Summer2026!!!", "thisismypassword",
			"abcdefghijklmnop", "Plugsafe2026!", "............",
			"correct horse battery staple", "CorrectHorseBatteryStaple", "xq-oncall@example.com",
			"passwordpasswordpass", strings.Repeat("1234567890", 20),
		},
	} {
		for _, password := range passwords {
			err := Check(types.NewSecret(password), "xq-oncall@example.com")
			require.ErrorContains(t, err, cause, password)
			require.True(t, trace.IsBadParameter(err))
		}
	}
}

func TestPassphrasesAndRandomPasswordsAreAccepted(t *testing.T) {
	for _, password := range []string{
		"lantern mackerel orbit", "vT7#qL9z!mRw", "830571946285037", "a1938475a6620913", "tiefer Schnee über Görlitz",
		"静かな湖の上を鳥が飛んでいく", strings.Repeat("lantern mackerel orbit ", 40) + "x",
	} {
		require.NoError(t, Check(types.NewSecret(password), "editor"), password)
	}
}

func TestRandomPasswordsOfTheLeastLengthAreAccepted(t *testing.T) {
	const alphabet = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789!@#$"
	random := rand.New(rand.NewPCG(1, 2))
	for range 100 {
		password := make([]byte, MinLength)
		for i := range password {
			password[i] = alphabet[random.IntN(len(alphabet))]
		}
		require.NoError(t, Check(types.NewSecret(string(password)), "editor"), "%s", password)
	}
}
