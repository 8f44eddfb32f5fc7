package keys

import "errors"

const (
	usable  = "use RSA with 2048 to 8192 bits, or EC on P-256, P-384 or P-521"
	makeOne = "make another with: openssl genpkey -algorithm RSA -pkeyopt rsa_keygen_bits:2048 -out key.pem"
)

// Each of these completes a sentence that starts with a field's name.
var (
	errUnknownKey = errors.New("is not a private key in PEM or DER, a JWK, or Google's key file")
	errPath       = errors.New("looks like a file's path; give the file's contents")
	errTooLarge   = errors.New("is longer than the limit of 64 KiB")
	errCutShort   = errors.New("is cut short: a BEGIN line has no END line; copy the whole file")
	errDamaged    = errors.New("is damaged: a part is missing or was changed; copy the whole file again")

	errEncrypted = errors.New("is encrypted with a passphrase; " +
		"decrypt it with: openssl pkey -in encrypted.pem -out key.pem")
	errPFX = errors.New("is a .pfx or .p12 file; " +
		"convert it with: openssl pkcs12 -in file.pfx -nodes -out key.pem (add -legacy for an old file)")
	errOpenSSH = errors.New("is in OpenSSH's format; " +
		"convert a copy of it in place with: ssh-keygen -p -N '' -m PKCS8 -f key.pem")
	errPuTTY = errors.New("is in PuTTY's format; " +
		"convert it with: puttygen key.ppk -O private-openssh -o key.pem")

	errOnlyPublic      = errors.New("holds only a public key; give the private half")
	errOnlyCertificate = errors.New("holds only a certificate; give the private key that it was made for")
	errSeveralKeys     = errors.New("holds more than one key; give only the one that is registered at the vendor")

	errSmallRSA  = errors.New("is an RSA key with fewer than 2048 bits; " + makeOne)
	errLargeRSA  = errors.New("is an RSA key with more than the limit of 8192 bits; " + makeOne)
	errEd25519   = errors.New("is an Ed25519 key, which vendors do not take for a login; " + makeOne)
	errAlgorithm = errors.New("is a key of an unsupported kind; " + usable)
	errCurve     = errors.New("is an EC key that is damaged or on an unsupported curve; " + usable)

	errBadJSON    = errors.New("starts like JSON but is not a valid JWK or key file; copy the whole file again")
	errOtherJSON  = errors.New("is JSON, but neither a JWK nor the key file of a Google service account")
	errDamagedJWK = errors.New("is a JWK that is incomplete, damaged or on an unsupported curve")

	errUnknownCertificate  = errors.New("is not a certificate in PEM or DER")
	errDamagedCertificate  = errors.New("holds a certificate that cannot be read")
	errLargeCertificate    = errors.New("holds a certificate that is larger than the limit of 12 KiB")
	errForeignCertificate  = errors.New("holds a certificate that does not belong to the private key")
	errSeveralCertificates = errors.New("holds several certificates for the private key; " +
		"give only the one that is registered at the vendor")
)
