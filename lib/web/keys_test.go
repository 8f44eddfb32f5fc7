package web_test

import (
	"bytes"
	"crypto/rsa"
	"encoding/base64"
	"encoding/pem"
	"html"
	"io"
	"mime/multipart"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/util/keys"
	"github.com/plugsafe/plugsafe/lib/auth"
)

const (
	clientIDField    = "spec.credentials.private_key.client_id"
	keyField         = "spec.credentials.private_key.key"
	certificateField = "spec.credentials.private_key.certificate"
)

var sharedPair = sync.OnceValues(func() (keys.Pair, error) {
	return keys.Generate("test", time.Now().Add(-time.Hour), time.Now().Add(365*day))
})

// registeredPair returns a key whose certificate Entra ID knows.
func (s *site) registeredPair() keys.Pair {
	pair, err := sharedPair()
	require.NoError(s.t, err)
	s.EntraID.Hold(standin.EntraCredential{Certificate: pair.Certificate})
	return pair
}

// addKey posts the form for a plugin's next credential. Fields that end in .file are uploaded.
func (s *site) addKey(v *visitor, fields map[string]string) answer {
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	fields["csrf"] = v.token("/plugins")
	fields["kind"] = string(types.CredentialPrivateKey)
	fields[clientIDField] = s.EntraID.ID
	for name, value := range fields {
		create := form.CreateFormField
		if strings.HasSuffix(name, ".file") {
			create = func(name string) (io.Writer, error) { return form.CreateFormFile(name, "upload") }
		}
		part, err := create(name)
		require.NoError(s.t, err)
		_, err = io.WriteString(part, value)
		require.NoError(s.t, err)
	}
	require.NoError(s.t, form.Close())
	return v.sendBody(http.MethodPost, "/plugins/entra/rotate", form.FormDataContentType(), &body)
}

func TestABadKeyIsExplainedAtItsFieldAndNeverSentBack(t *testing.T) {
	s := newSite(t)
	v := s.visitor(s.enrol(types.UserEditor))
	s.Run(s.Request("entra", s.EntraID.Vendor, canary))
	pair := s.registeredPair()
	const startOfPFX = "\x30\x82\x09\xf1\x02\x01\x03\x30\x82\x09\xa7\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x01"
	for want, fields := range map[string]map[string]string{
		"is required":                     {},
		"is an empty file":                {keyField + ".file": ""},
		"more than 64 KiB":                {keyField + ".file": strings.Repeat(canary, 7000)},
		"both pasted and chosen":          {keyField + ".file": pair.Key, keyField: pair.Key},
		"convert it with: openssl pkcs12": {keyField + ".file": startOfPFX + canary},
		"holds only a certificate":        {keyField: pair.Certificate, certificateField: pair.Key},
	} {
		page := s.addKey(v, fields)
		require.Equal(t, http.StatusUnprocessableEntity, page.status, want)
		require.Contains(t, page.errorAt(keyField), want)
		require.NotContains(t, page.body, strings.Split(pair.Key, "\n")[5], want)
	}
	tooLarge := s.addKey(v, map[string]string{keyField + ".file": strings.Repeat("x", types.MaxRequestBytes)})
	require.Contains(t, tooLarge.body, "larger than the limit of 512 KiB")
	require.Equal(t, []string{"entra-1"}, s.Credentials("entra"))
}

func TestAKeyIsTheSameWhetherPastedOrUploadedAsBinary(t *testing.T) {
	s := newSite(t)
	v := s.visitor(s.enrol(types.UserEditor))
	s.Run(s.Request("entra", s.EntraID.Vendor, canary))
	pair := s.registeredPair()
	der := func(text string) string {
		block, _ := pem.Decode([]byte(text))
		return string(block.Bytes)
	}
	uploaded := map[string]string{keyField + ".file": der(pair.Key), certificateField + ".file": der(pair.Certificate)}
	require.Equal(t, http.StatusSeeOther, s.addKey(v, uploaded).status)
	s.WaitForStatus(0, "entra", types.StatusRunning, "entra-2")
	pasted := map[string]string{keyField: strings.ReplaceAll(pair.Key+pair.Certificate, "\n", "\r\n")}
	require.Contains(t, s.addKey(v, pasted).body, "That is the secret in use")

	auditor := s.visitor(s.enrol(types.UserAuditor))
	certificate := auditor.get("/plugins/entra/credentials/entra-2/certificate")
	require.Equal(t, pair.Certificate, certificate.body)
	require.Equal(t, "attachment; filename=entra-2.crt", certificate.header.Get("Content-Disposition"))
	_, jwk, err := keys.Describe(pair.Key, "")
	require.NoError(t, err)
	require.JSONEq(t, jwk, auditor.get("/plugins/entra/credentials/entra-2/jwk").body)
	require.Equal(t, http.StatusNotFound, auditor.get("/plugins/entra/credentials/entra-1/jwk").status)
	require.NotContains(t, auditor.get("/plugins/entra").body, "Register the key")
}

func TestAnEditorUploadsAKeyAndThenHasPlugsafeMakeOne(t *testing.T) {
	b := newBrowser(t)
	b.signIn(types.UserEditor)
	pair := b.registeredPair()
	file := filepath.Join(t.TempDir(), "key.pem")
	require.NoError(t, os.WriteFile(file, []byte(pair.Certificate+pair.Key), 0o600))

	b.open("/catalog/entra-id")
	b.fill("metadata.name", "entra")
	b.fillSettings(b.EntraID.Vendor)
	b.do(chromedp.Click(chromedp.CSS(`[name=kind][value=private_key]`)))
	require.False(t, b.shows(keyField), "having it made is the first choice")
	b.do(chromedp.Click(chromedp.CSS(`.origin [value=""]`)))
	b.fill(clientIDField, b.EntraID.ID)
	b.do(chromedp.SetUploadFiles(input(keyField+".file"), []string{file}))
	b.click("#save")
	b.see("entra-1 In use", "Public key of entra-1")

	b.click(`.tabs a[href$="/settings"]`)
	b.do(chromedp.Click(chromedp.CSS("summary")), chromedp.Click(chromedp.CSS(`[name=kind][value=private_key]`)))
	b.click("#save")
	b.see("The settings were saved")
	require.Equal(t, []string{"entra-1"}, b.Credentials("entra"), "a form that was left alone makes no key")

	b.click(`a[href$="/rotate"]`)
	b.see("Leave it empty to keep the present one")
	b.click("#save")
	b.see("Register the key at Microsoft Entra ID", "entra-2 Awaits registration Made by Plugsafe", "entra-1 In use")
	b.do(chromedp.Click(chromedp.CSS(`[data-copy=certificate]`)))
	b.see("Copied")

	certificate := evaluate[string](b, `document.getElementById("certificate").value`)
	b.EntraID.Hold(standin.EntraCredential{Certificate: certificate})
	b.WaitForStatus(time.Second, "entra", types.StatusRunning, "entra-2")
	b.see("entra-2 In use")
	require.NotContains(t, b.text(), "Register")
}

func TestAMadeKeyAsksToBeRegisteredEvenIfNothingElseWorks(t *testing.T) {
	s := newSite(t)
	v := s.visitor(s.enrol(types.UserEditor))
	s.Run(s.Request("entra", s.EntraID.Vendor, canary))
	s.EntraID.Revoke(canary)
	s.WaitForStatus(time.Minute, "entra", types.StatusUnauthorized, "")
	made := s.addKey(v, map[string]string{"spec.credentials.private_key.generate": "true"})
	require.Equal(t, http.StatusSeeOther, made.status)
	s.Eventually(time.Second, func() bool { return strings.Contains(v.get("/plugins/entra").body, "Register the key") })

	s.EntraID.Hold(standin.EntraCredential{Certificate: v.get("/plugins/entra/credentials/entra-2/certificate").body})
	s.WaitForStatus(time.Second, "entra", types.StatusRunning, "entra-2")
	require.NotContains(t, v.get("/plugins/entra").body, "Register the key")

	for _, page := range []string{"audit", "settings", "rotate", "delete", "credentials/entra-2/jwk"} {
		require.Equal(t, http.StatusOK, v.get("/plugins/entra/"+page).status, page)
	}
	reader := s.Server.WithRoles(auth.Caller{Name: "test", Role: types.RoleAdmin})
	stored, err := reader.GetPluginStaticCredentials(t.Context(), "entra-2")
	require.NoError(t, err)
	key := stored.Spec.Credentials.PrivateKey.Key.Reveal()
	signer, err := keys.Signer(key)
	require.NoError(t, err)
	privateExponent := base64.RawURLEncoding.EncodeToString(signer.(*rsa.PrivateKey).D.Bytes())
	require.NotContains(t, s.sent.String(), privateExponent, "as in a JWK")
	require.NotContains(t, html.UnescapeString(s.sent.String()), strings.Split(key, "\n")[12], "as in PEM")
}
