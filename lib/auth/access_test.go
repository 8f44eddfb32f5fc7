package auth_test

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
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

// allowed says who may make a call. confined is an editor with a scope.
type allowed struct{ admin, proxy, editor, auditor, confined bool }

var (
	everyone   = allowed{admin: true, proxy: true, editor: true, auditor: true, confined: true}
	unconfined = allowed{admin: true, proxy: true, editor: true, auditor: true}
	deleters   = allowed{admin: true, proxy: true, editor: true, confined: true}
	writers    = allowed{proxy: true, editor: true, confined: true}
	both       = allowed{admin: true, proxy: true}
	adminOnly  = allowed{admin: true}
)

var accessTable = map[protoreflect.Name]allowed{
	"CreatePlugin":                  writers,
	"UpdatePlugin":                  writers,
	"ApplyPlugin":                   writers,
	"CreatePluginStaticCredentials": writers,
	"BeginOAuth":                    writers,
	"CompleteOAuth":                 writers,

	"DeletePlugin":                  deleters,
	"DeletePluginStaticCredentials": deleters,
	"AcceptDeletions":               deleters,
	"ControlPlugin":                 deleters,
	"CheckPlugin":                   deleters,
	"SteerRotation":                 writers,
	"RollBack":                      deleters,

	"GetPluginStaticCredentials":         adminOnly,
	"GetPluginStaticCredentialsByLabels": adminOnly,

	"GetPlugin":                   everyone,
	"ListPlugins":                 everyone,
	"CountPlugins":                everyone,
	"ListPluginTypes":             everyone,
	"ListInventory":               everyone,
	"ListPluginStaticCredentials": everyone,
	"SearchEvents":                everyone,
	"FollowEvents":                everyone,
	"VerifyEvents":                unconfined,
	"GetCaller":                   everyone,
	"EndLogin":                    everyone,

	"GetInvitation":    both,
	"AcceptInvitation": both,
	"SignIn":           both,
	"GetSession":       both,
	"SignOut":          both,
	"RecordDenial":     both,

	"GetSignInOptions":      both,
	"BeginSSO":              both,
	"CompleteSSO":           both,
	"BeginPasskeySignIn":    both,
	"CompletePasskeySignIn": both,
	"ApproveLogin":          both,
	"CompleteLogin":         both,

	"GetAccount":         both,
	"ChangePassword":     both,
	"BeginAddPasskey":    both,
	"CompleteAddPasskey": both,
	"DeletePasskey":      both,
	"EndSession":         both,
	"EndOtherSessions":   both,

	"SetUserRole": adminOnly,
	"CreateUser":  adminOnly,
	"ResetUser":   adminOnly,
	"ListUsers":   adminOnly,
	"DeleteUser":  adminOnly,

	"IssueIdentity":  adminOnly,
	"ListIdentities": adminOnly,
	"RevokeIdentity": adminOnly,

	"GetCAStatus":      adminOnly,
	"RotateCA":         adminOnly,
	"FinishCARotation": adminOnly,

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

// callers are one for each column of the table.
var callers = []struct {
	auth.Caller
	may func(allowed) bool
}{
	{auth.Caller{Role: types.RoleAdmin}, func(row allowed) bool { return row.admin }},
	{auth.Caller{Role: types.RoleProxy}, func(row allowed) bool { return row.proxy }},
	{auth.Caller{Role: types.RoleEditor}, func(row allowed) bool { return row.editor }},
	{auth.Caller{Role: types.RoleAuditor}, func(row allowed) bool { return row.auditor }},
	{auth.Caller{Role: types.RoleEditor, Scope: payments}, func(row allowed) bool { return row.confined }},
}

func requireAccess(t *testing.T, answers map[protoreflect.Name]*status.Status, may func(allowed) bool) {
	t.Helper()
	unserved := []codes.Code{codes.Unimplemented, codes.Internal, codes.Unavailable, codes.Unauthenticated}
	require.Len(t, accessTable, len(answers))
	for method, answer := range answers {
		row, ok := accessTable[method]
		require.True(t, ok, "%s has no row in the access table", method)
		// A failed sign-in has the same code, and other words.
		denied := answer.Code() == codes.PermissionDenied && strings.HasPrefix(answer.Message(), "access denied")
		require.Equal(t, may(row), !denied, "%s: %v", method, answer)
		require.NotContains(t, unserved, answer.Code(), "%s: %v", method, answer)
	}
}

func TestAccessTableHoldsForEveryRPCAndRole(t *testing.T) {
	w := newTeams(t)
	for _, caller := range callers {
		t.Run(string(caller.Role)+caller.Scope.String(), func(t *testing.T) {
			req := types.IdentityRequest{Name: "tester", Role: caller.Role, Scope: caller.Scope, TTL: time.Hour}
			creds := credentials.NewTLS(certify(t, w.World, w.Admin.IssueIdentity, req).tls())
			requireAccess(t, callEach(t, w.Addr, creds), caller.may)

			host := serveAsHost(t, w.Config, func(context.Context) (auth.Caller, error) { return caller.Caller, nil })
			requireAccess(t, callEach(t, host, insecure.NewCredentials()), caller.may)
		})
	}
}

func TestNeitherEditorNorAuditorReadsAssistsKeyOrNamesAPerson(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request(types.AssistName, w.OpenAI, "key"))
	ctx := client.OnBehalfOf(t.Context(), "someone", "192.0.2.1")
	for _, role := range []types.Role{types.RoleEditor, types.RoleAuditor} {
		c := dial(t, client.Config{Addrs: []string{w.Addr}, TLS: w.TLS("pipeline", role, time.Hour)})
		_, byName := c.GetPluginStaticCredentials(ctx, types.AssistName)
		_, byLabel := c.GetPluginStaticCredentialsByLabels(ctx, w.Plugin(types.AssistName).Metadata.Labels)
		require.True(t, trace.IsAccessDenied(byName) && trace.IsAccessDenied(byLabel))
	}
	require.Len(t, w.Events(types.EventQuery{Type: events.AccessDenied, User: "pipeline"}), 4)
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
