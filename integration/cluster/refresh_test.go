//go:build faults

package cluster

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

func TestARefreshedPairIsHeldThroughALongOutageOfEtcd(t *testing.T) {
	const outage = 75 * time.Second // A call to etcd and a minute of further tries.
	cluster := startCluster(t, 1)
	w := testkit.New(t, through(t, clientv3.Config{Endpoints: cluster.Endpoints}))
	w.ConnectSlack("slack")
	w.WaitForStatus(0, "slack", types.StatusRunning, "")

	paused := make(chan struct{})
	pauseEtcd := sync.OnceFunc(func() {
		assert.NoError(t, cluster.Members[0].Signal(syscall.SIGSTOP))
		close(paused)
	})
	w.Slack.Before(func(r *http.Request) {
		if strings.Contains(standin.PeekBody(r), "refresh_token") {
			pauseEtcd()
		}
	})
	w.Clock.Advance(13 * time.Hour)
	w.Start() // The start-up check finds that the token has expired.
	<-paused
	time.Sleep(outage)
	require.NoError(t, cluster.Members[0].Signal(syscall.SIGCONT))

	// Slack has voided the stored refresh token, so only the held pair can post this.
	w.Create(w.Request("news", w.Okta.Vendor, "token"))
	w.Eventually(100*time.Millisecond, func() bool {
		return strings.Contains(fmt.Sprint(w.Slack.Received()), "added credential news-1")
	})
	w.Slack.Update(func() { require.Equal(t, 1, w.Slack.Refreshes) })
}
