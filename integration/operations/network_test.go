//go:build operations

package operations

import (
	"encoding/pem"
	"net/http/httptest"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/tinyproxy"
)

func TestAProxyAPrivateCAAndAListOfHosts(t *testing.T) {
	m := installed(t)
	proxy := tinyproxy.Start(t)
	_, okta, file := startOkta(t, (*httptest.Server).StartTLS)
	m.write("okta.yaml", file)
	m.write("proxy.password", tinyproxy.Password+"\r\n")
	ca := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: okta.Certificate().Raw})
	m.write("company-ca.crt", string(ca))
	m.substitute("proxy.example.com:3128", proxy.Addr)

	m.follow("Go through a proxy")
	m.refuses("(?s)through the proxy "+proxy.Addr+".*unknown CA.*--plugin-ca-file", "plugsafe create -f okta.yaml")
	m.follow("Trust your own CA")
	m.run("plugsafe create -f okta.yaml")
	m.comesToSay("^user ", "plugsafe get inventory --plugin okta")
	require.True(t, proxy.Carried(okta.URL))

	m.follow("Limit plugins to some hosts")
	m.comesToSay("^okta +okta +error", "plugsafe get plugins")
	m.run("sed -i 's/acme.okta.com/127.0.0.1/' /etc/plugsafe/config.yaml", "systemctl restart plugsafe")
	m.comesToSay("^okta +okta +running", "plugsafe get plugins")
}

// startEtcd runs one member that demands a client certificate, and leaves that in dir.
func startEtcd(t *testing.T, dir string) (endpoint string) {
	require.NoError(t, etcdtest.WriteCertificates(dir))
	binary, err := etcdtest.Build(t.Context(), dir, "internal/testonly/cmd/etcdmember")
	require.NoError(t, err)
	endpoint = "https://" + etcdtest.FreeAddr()
	peer := "http://" + etcdtest.FreeAddr()
	member := &etcdtest.Process{Path: binary, Dir: dir, Log: dir + "/etcd.log", Args: []string{
		"--listen-client-urls", endpoint, "--advertise-client-urls", endpoint,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default=" + peer,
		"--cert-file", "server.pem", "--key-file", "server.pem", "--trusted-ca-file", "ca.pem", "--client-cert-auth",
	}}
	require.NoError(t, member.Start())
	t.Cleanup(func() { _ = member.Stop(os.Kill) })
	return endpoint
}

func TestSeveralServersAndANewRootKeyForThem(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	endpoint := startEtcd(t, dir)
	a, b := withBinaries(t), withBinaries(t)
	for _, m := range []*machine{a, b} {
		m.run(commandsOf(t, sequence{"Install", 0})[:4]...)
		m.run("export PLUGSAFE_DATA_DIR=/var/lib/plugsafe",
			"install -o plugsafe "+dir+"/ca.pem /etc/plugsafe/etcd-ca.crt",
			"install -o plugsafe "+dir+"/client.pem /etc/plugsafe/etcd.crt",
			"install -o plugsafe "+dir+"/client.pem /etc/plugsafe/etcd.key")
		for _, member := range []string{"1", "2", "3"} {
			m.substitute("https://etcd-"+member+":2379", endpoint)
		}
	}
	a.followBlock("Run several servers", 0)
	b.run("cp " + a.home + "/shared.key .")
	a.followBlock("Run several servers", 1)
	b.followBlock("Run several servers", 1)
	requireWorking := a.addOkta()
	requireWorking(b)

	a.follow("Replace the root key")
	requireWorking(b)
	b.substitute("plugsafe keys generate", "cp "+a.root+"/etc/plugsafe/root-*.key")
	b.follow("Replace the root key")
	a.follow("Retire the old root key")
	requireWorking(b)
	b.run(commandsOf(t, sequence{"Retire the old root key", 0})[1:]...)
	requireWorking(a)
	requireWorking(b)
}
