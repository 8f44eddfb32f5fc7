package manager_test

import (
	"net/http"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

func TestARunOfFailuresHasOneReadEventWithItsCount(t *testing.T) {
	isSync := func(r *http.Request) bool { return r.URL.Query().Get("limit") != "1" }
	for name, fail := range map[string]func(*standin.Okta){
		"an outage":        func(o *standin.Okta) { o.Intercept(standin.Always, standin.DropConnection) },
		"a rejection":      func(o *standin.Okta) { o.Intercept(standin.Always, standin.Answer(401, "{}")) },
		"syncs alone fail": func(o *standin.Okta) { o.Intercept(isSync, standin.Answer(200, "nonsense")) },
	} {
		t.Run(name, func(t *testing.T) {
			w := testkit.New(t)
			w.Run(w.Request("okta", w.Okta.Vendor, "token"))
			w.Inventory(0, "okta", time.Time{})
			fail(w.Okta)
			requests := w.Okta.Requests()
			w.Eventually(10*time.Minute, func() bool { return w.Okta.Requests() > requests+12 })
			require.Len(t, starts(w, "okta"), 1)

			w.Okta.Intercept(nil, nil)
			w.Eventually(10*time.Minute, func() bool { return len(starts(w, "okta")) == 2 })
			count, err := strconv.Atoi(starts(w, "okta")[1].Details["count"])
			require.NoError(t, err)
			require.Greater(t, count, 2)
		})
	}
}

func TestAStopRecordsTheRunThatIsUnderWay(t *testing.T) {
	w := testkit.New(t)
	req := w.Request("okta", w.Okta.Vendor, "token")
	req.Options = noCheck
	w.Okta.Revoke("token")
	w.Create(req)
	w.Eventually(time.Second, func() bool { return w.Okta.Tries("token") == 4 })
	w.Config.DisableManager = true
	w.Start()
	require.Equal(t, "3", starts(w, "okta")[1].Details["count"])
}
