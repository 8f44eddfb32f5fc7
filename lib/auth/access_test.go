package auth_test

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/plugsafe/plugsafe/api/client"
	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/events"
)

type allowed struct{ admin, proxy bool }

var (
	both      = allowed{admin: true, proxy: true}
	adminOnly = allowed{admin: true}
	proxyOnly = allowed{proxy: true}
)

var accessTable = map[protoreflect.Name]allowed{
	"CreatePlugin":                  proxyOnly,
	"UpdatePlugin":                  proxyOnly,
	"ApplyPlugin":                   proxyOnly,
	"CreatePluginStaticCredentials": proxyOnly,
	"BeginOAuth":                    proxyOnly,
	"CompleteOAuth":                 proxyOnly,

	"DeletePlugin":                  both,
	"DeletePluginStaticCredentials": both,
	"AcceptDeletions":               both,
	"SteerRotation":                 proxyOnly,
	"RollBack":                      both,

	"GetPluginStaticCredentials":         adminOnly,
	"GetPluginStaticCredentialsByLabels": adminOnly,

	"GetPlugin":                   both,
	"ListPlugins":                 both,
	"CountPlugins":                both,
	"ListPluginTypes":             both,
	"ListInventory":               both,
	"ListPluginStaticCredentials": both,
	"SearchEvents":                both,
	"FollowEvents":                both,
	"VerifyEvents":                both,

	"GetInvitation":    both,
	"AcceptInvitation": both,
	"SignIn":           both,
	"GetSession":       both,
	"SignOut":          both,
	"RecordDenial":     both,

	"CreateUser": adminOnly,
	"ResetUser":  adminOnly,
	"ListUsers":  adminOnly,
	"DeleteUser": adminOnly,

	"IssueIdentity":  adminOnly,
	"ListIdentities": adminOnly,
	"RevokeIdentity": adminOnly,

	"GetKeyStatus":   adminOnly,
	"RotateKeys":     adminOnly,
	"Backup":         adminOnly,
	"GetStoreStatus": adminOnly,
	"RecoverStore":   adminOnly,
}

func allMethods() (methods []protoreflect.MethodDescriptor) {
	ours := pb.File_plugsafe_v1_service_proto.Package()
	protoregistry.GlobalFiles.RangeFilesByPackage(ours, func(file protoreflect.FileDescriptor) bool {
		for i := range file.Services().Len() {
			service := file.Services().Get(i)
			for j := range service.Methods().Len() {
				methods = append(methods, service.Methods().Get(j))
			}
		}
		return true
	})
	return methods
}

// callEach sends an empty request to every RPC of every service, and returns the first answer of each.
func callEach(t *testing.T, addr string, creds credentials.TransportCredentials) map[protoreflect.Name]*status.Status {
	conn, err := grpc.NewClient("passthrough:///"+addr, grpc.WithTransportCredentials(creds))
	require.NoError(t, err)
	defer conn.Close()
	answers := map[protoreflect.Name]*status.Status{}
	for _, method := range allMethods() {
		ctx, cancel := context.WithCancel(t.Context())
		desc := &grpc.StreamDesc{ServerStreams: method.IsStreamingServer()}
		fullName := "/" + string(method.Parent().FullName()) + "/" + string(method.Name())
		stream, err := conn.NewStream(ctx, desc, fullName)
		if err == nil {
			err = stream.SendMsg(dynamicpb.NewMessage(method.Input()))
			if err == nil || errors.Is(err, io.EOF) {
				err = stream.RecvMsg(dynamicpb.NewMessage(method.Output()))
			}
		}
		cancel()
		answers[method.Name()] = status.Convert(err)
	}
	return answers
}

func TestAccessTableHoldsForEveryRPCAndRole(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	unserved := []codes.Code{
		codes.Unimplemented, codes.Internal, codes.Unavailable, codes.Unauthenticated,
	}
	for _, role := range []types.Role{types.RoleAdmin, types.RoleProxy} {
		answers := callEach(t, w.Addr, credentials.NewTLS(w.TLS("tester", role, time.Hour)))
		require.Len(t, accessTable, len(answers))
		for method, answer := range answers {
			row, ok := accessTable[method]
			require.True(t, ok, "%s has no row in the access table", method)
			denied := answer.Code() == codes.PermissionDenied && answer.Message() != "wrong name or password"
			mayCall := map[types.Role]bool{types.RoleAdmin: row.admin, types.RoleProxy: row.proxy}
			require.Equal(t, mayCall[role], !denied, "%s as %s: %v", method, role, answer)
			require.NotContains(t, unserved, answer.Code(), "%s: %v", method, answer)
		}
	}
}

func TestOnlyAValidCertificateOfOurCAGetsAnything(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	bundle, err := pki.GenerateCA(w.Clock.Now())
	require.NoError(t, err)
	foreignCA, err := pki.ParseCA(bundle)
	require.NoError(t, err)
	bundle, err = pki.Request(t.Context(), func(_ context.Context, req types.IdentityRequest) ([]byte, error) {
		_, certificates, err := foreignCA.SignIdentity(req, w.Clock.Now())
		return certificates, err
	}, types.IdentityRequest{Name: "admin", Role: types.RoleAdmin, TTL: 24 * time.Hour})
	require.NoError(t, err)
	foreignIdentity, err := pki.ParseIdentity(bundle)
	require.NoError(t, err)

	none, foreign := w.TLS("a", types.RoleAdmin, 24*time.Hour), w.TLS("b", types.RoleAdmin, 24*time.Hour)
	none.GetClientCertificate, foreign.GetClientCertificate = nil, foreignIdentity.TLSConfig().GetClientCertificate
	expired, revoked := w.TLS("c", types.RoleAdmin, time.Minute), w.TLS("d", types.RoleAdmin, 24*time.Hour)
	require.NoError(t, w.Admin.RevokeIdentity(t.Context(), "d"))
	w.Clock.Advance(time.Hour)

	refusals := []codes.Code{codes.Unavailable, codes.Unauthenticated}
	for name, cfg := range map[string]*tls.Config{
		"none":    none,
		"foreign": foreign,
		"expired": expired,
		"revoked": revoked,
	} {
		for method, answer := range callEach(t, w.Addr, credentials.NewTLS(cfg)) {
			require.Contains(t, refusals, answer.Code(), "%s with %s: %v", method, name, answer)
		}
	}
}

func TestADenialIsAuditedAndReadsTheSameWhetherOrNotItExists(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("okta", w.Okta.Vendor, "token"))
	_, exists := w.Proxy.GetPluginStaticCredentials(t.Context(), "okta-1")
	_, missing := w.Proxy.GetPluginStaticCredentials(t.Context(), "nothing")
	require.True(t, trace.IsAccessDenied(exists))
	require.EqualError(t, missing, exists.Error())

	denials := w.Events(types.EventQuery{Type: events.AccessDenied})
	require.Len(t, denials, 2)
	require.Equal(t, []string{"proxy", "okta-1", "PS300W"}, []string{denials[0].User, denials[0].Name, denials[0].Code})
	require.Empty(t, w.Events(types.EventQuery{Type: events.CredentialsRead}))
}

func TestProxyReadsAssistsCredentialsAndNoOthers(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	ctx := t.Context()
	w.Create(w.Request(types.AssistName, w.OpenAI, "first"))
	w.Create(w.Request("other-openai", w.OpenAI, "other"))
	rotated := w.Rotate(types.AssistName, w.OpenAI.Accept("second"), types.WriteOptions{})

	for name, want := range map[string]string{types.AssistName: "first", rotated: "second"} {
		got, err := w.Proxy.GetPluginStaticCredentials(ctx, name)
		require.NoError(t, err)
		require.Equal(t, want, got.Spec.Credentials.APIToken.Reveal())
	}
	matches, err := w.Proxy.GetPluginStaticCredentialsByLabels(ctx, w.Plugin(types.AssistName).Metadata.Labels)
	require.NoError(t, err)
	require.Len(t, matches, 2)
	require.Equal(t, rotated, matches[0].Metadata.Name)

	_, err = w.Proxy.GetPluginStaticCredentials(ctx, "other-openai-1")
	require.True(t, trace.IsAccessDenied(err))
	for _, labels := range []map[string]string{w.Plugin("other-openai").Metadata.Labels, {"env": "prod"}, nil} {
		_, err = w.Proxy.GetPluginStaticCredentialsByLabels(ctx, labels)
		require.True(t, trace.IsAccessDenied(err))
	}
}

func TestAssistsNameCannotBeBorrowed(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	_, err := w.Proxy.CreatePlugin(t.Context(), w.Request(types.AssistName, w.Okta.Vendor, "token"))
	require.ErrorContains(t, err, "reserved")
	req := w.Request("other", w.OpenAI, "key")
	req.Credentials[0].Metadata.Name = types.AssistName
	_, err = w.Proxy.CreatePlugin(t.Context(), req)
	require.ErrorContains(t, err, "reserved")
}

func TestOnlyAProxyCanNameAPerson(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	ctx := client.OnBehalfOf(t.Context(), "someone", "192.0.2.1")
	_, err := w.Proxy.CreatePlugin(ctx, w.Request("okta", w.Okta.Vendor, "token"))
	require.NoError(t, err)
	require.NoError(t, w.Admin.DeletePlugin(ctx, "okta"))

	log := w.Events(types.EventQuery{Plugin: "okta"})
	require.Equal(t, "someone", log[0].User)
	require.Equal(t, "proxy", log[0].Identity)
	require.Equal(t, "192.0.2.1", log[0].RemoteAddr)
	require.Equal(t, "admin", log[len(log)-1].User)
	require.Contains(t, log[len(log)-1].RemoteAddr, "127.0.0.1:")
}

func TestOnlyAProxyCanNameAPersonInProcess(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	ctx := client.OnBehalfOf(t.Context(), "someone", "192.0.2.1")
	proxy := w.Server.WithRoles(auth.Caller{Name: "pages", Role: types.RoleProxy})
	admin := w.Server.WithRoles(auth.Caller{Name: "operations", Role: types.RoleAdmin})
	_, err := proxy.CreatePlugin(ctx, w.Request("okta", w.Okta.Vendor, "token"))
	require.NoError(t, err)
	require.NoError(t, admin.DeletePlugin(ctx, "okta"))

	log := w.Events(types.EventQuery{Plugin: "okta"})
	created, deleted := log[0], log[len(log)-1]
	require.Equal(t, "someone", created.User)
	require.Equal(t, "pages", created.Identity)
	require.Equal(t, "192.0.2.1", created.RemoteAddr)
	require.Equal(t, "operations", deleted.User)
	require.Empty(t, deleted.Identity)
	require.Empty(t, deleted.RemoteAddr)
}
