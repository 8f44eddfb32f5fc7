package pluginhost

import (
	"encoding/json"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/keys"
)

func TestAKeysBodyIsScrubbedAndTheWordsAroundItAreNot(t *testing.T) {
	pair, err := keys.Generate("test", time.Time{}, time.Time{})
	require.NoError(t, err)
	credentials := []types.Credential{{PrivateKey: &types.PrivateKey{ClientID: "app", Key: types.NewSecret(pair.Key)}}}

	signer, err := keys.Signer(pair.Key)
	require.NoError(t, err)
	jwk, err := json.MarshalIndent(jose.JSONWebKey{Key: signer}, "", " ")
	require.NoError(t, err)
	var members map[string]string
	require.NoError(t, json.Unmarshal(jwk, &members))

	lines := strings.Split(strings.TrimSpace(pair.Key), "\n")
	body := lines[1 : len(lines)-1]
	secrets := []string{members["d"], members["p"], members["q"], members["dp"], members["dq"], members["qi"]}
	secrets = append(secrets, body[:len(body)-1]...)

	const advice = "the PRIVATE KEY must start with -----BEGIN PRIVATE KEY----- and end with -----END PRIVATE KEY-----"
	for _, scrub := range []func(string, []types.Credential) string{scrubWhole, scrubParts} {
		require.Equal(t, advice, scrub(advice, credentials))
		for _, echo := range []string{
			pair.Key, strconv.Quote(pair.Key), url.QueryEscape(pair.Key), string(jwk),
			strings.Join(body, " "), strings.Join(body, ""), body[7], members["q"],
		} {
			scrubbed := scrub("refused "+echo, credentials)
			require.Contains(t, scrubbed, redacted)
			require.True(t, strings.HasPrefix(scrubbed, "refused "))
			for _, secret := range secrets {
				require.NotContains(t, scrubbed, secret[20:32])
			}
		}
	}
	require.Equal(t, "near [redacted] in it", scrubParts("near "+body[9][30:40]+" in it", credentials))
}
