package integration

import (
	"context"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"regexp"
	"strings"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/plugsafe/plugsafe/internal/testonly/oidcprovider"
)

var csrfField = regexp.MustCompile(`name="csrf" value="([^"]+)"`)

// browse is the program "browser": a person who is handed the link of a login. They
// first use the invitation in $INVITATION, or else single sign-on. With $CANCEL they decline.
func browse() {
	jar, _ := cookiejar.New(nil)
	browser := &http.Client{Jar: jar}
	send := func(method, address string, form url.Values) string {
		req, err := http.NewRequestWithContext(context.Background(), method, address, strings.NewReader(form.Encode()))
		if err != nil {
			panic(err)
		}
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		reply, err := browser.Do(req)
		if err != nil {
			panic(err)
		}
		defer reply.Body.Close()
		page, _ := io.ReadAll(reply.Body)
		return string(page)
	}
	submit := func(address string, form url.Values) {
		form.Set("csrf", csrfField.FindStringSubmatch(send(http.MethodGet, address, nil))[1])
		send(http.MethodPost, address, form)
	}

	link := os.Args[1]
	site, query, _ := strings.Cut(link, "/cli/login?")
	asked, _ := url.ParseQuery(query)
	const password = "lantern mackerel orbit"
	switch invitation := os.Getenv("INVITATION"); {
	case os.Getenv("CANCEL") != "":
		send(http.MethodGet, "http://127.0.0.1:"+asked.Get("port")+"/callback?state="+asked.Get("state"), nil)
		return
	case invitation != "":
		submit(invitation, url.Values{"password": {password}, "repeat": {password}})
	default:
		send(http.MethodGet, site+"/login/sso", nil)
	}
	submit(link, url.Values{})
}

// provider CLAIMS sets what the provider of single sign-on says of the next person.
func provider(ts *testscript.TestScript, _ bool, args []string) {
	state(ts).provider.Say(oidcprovider.Answer{Token: args[0]})
}
