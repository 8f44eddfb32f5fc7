package keys

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"encoding/json"

	"github.com/go-jose/go-jose/v4"
)

// Algorithm is the usual one for an RSA or EC key.
func Algorithm(key crypto.Signer) jose.SignatureAlgorithm {
	ec, isEC := key.(*ecdsa.PrivateKey)
	switch {
	case !isEC:
		return jose.RS256
	case ec.Curve == elliptic.P384():
		return jose.ES384
	case ec.Curve == elliptic.P521():
		return jose.ES512
	}
	return jose.ES256
}

// SignJWT returns claims as a signed JWT. options holds its header.
func SignJWT[Claims any](
	key crypto.Signer, algorithm jose.SignatureAlgorithm, options *jose.SignerOptions, claims Claims,
) (string, error) {
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: key}, options)
	if err != nil {
		return "", err
	}
	payload, err := json.Marshal(claims)
	if err != nil {
		return "", err
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}
