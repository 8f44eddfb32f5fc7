package wire

import (
	"reflect"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
)

// filled has every field set, so that one which a conversion forgets is noticed.
func filled[T any]() (value T) {
	fill(reflect.ValueOf(&value).Elem(), "value")
	return value
}

func fill(v reflect.Value, path string) {
	switch {
	case v.Type() == reflect.TypeFor[time.Time]():
		v.Set(reflect.ValueOf(time.Unix(int64(len(path)), 0).UTC()))
	case v.Kind() == reflect.Struct:
		for field, value := range v.Fields() {
			fill(value, path+"."+field.Name)
		}
	case v.Kind() == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem(), path)
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		fill(v.Index(0), path)
	case v.Kind() == reflect.String:
		v.SetString(path)
	case v.Kind() == reflect.Bool:
		v.SetBool(true)
	case v.CanInt():
		v.SetInt(int64(len(path)))
	}
}

func requireSurvives[T any, M proto.Message](t *testing.T, value T, to func(T) M, from func(M) T) {
	t.Helper()
	sent := to(value)
	encoded, err := proto.Marshal(sent)
	require.NoError(t, err)
	received, _ := sent.ProtoReflect().New().Interface().(M)
	require.NoError(t, proto.Unmarshal(encoded, received))
	require.Equal(t, value, from(received))
}

func TestEveryFieldOfARotationSurvivesTheWire(t *testing.T) {
	plugin := types.Plugin{Status: types.PluginStatus{Code: types.StatusRunning}}
	plugin.Spec.Rotation = filled[*types.RotationPolicy]()
	plugin.Status.Rotation = filled[types.RotationStatus]()
	requireSurvives(t, plugin, PluginToProto, PluginFromProto)

	pluginType := types.PluginType{Rotations: filled[[]types.RotationMethod]()}
	requireSurvives(t, pluginType, PluginTypeToProto, PluginTypeFromProto)
	requireSurvives(t, filled[types.RotationRequest](), RotationRequestToProto, RotationRequestFromProto)
	requireSurvives(t, filled[types.CredentialInfo](), CredentialInfoToProto, CredentialInfoFromProto)
	requireSurvives(t, filled[types.WriteResult](), ResultToProto, ResultFromProto)
}

func TestAnEmptyPolicyStaysApartFromNone(t *testing.T) {
	for _, policy := range []*types.RotationPolicy{nil, {}} {
		requireSurvives(t, types.Plugin{Spec: types.PluginSpec{Rotation: policy}}, PluginToProto, PluginFromProto)
	}
}

func TestEveryKindOfCredentialSurvivesTheWire(t *testing.T) {
	for _, kind := range types.CredentialKinds() {
		values := types.FieldValues{}
		for _, field := range kind.Fields() {
			values[field.Name] = types.NewSecret("line\nof " + field.Name)
			if field.Role == types.FieldFlag {
				values[field.Name] = types.NewSecret("true")
			}
		}
		var c types.PluginStaticCredentials
		c.Spec.Credentials = kind.With(values)
		requireSurvives(t, c, CredentialsToProto, CredentialsFromProto)
	}
}

func TestKindsThatAreUnknownOrSeveralArriveAsNone(t *testing.T) {
	fields := &pb.CredentialFields{Values: map[string]string{"key": "a", "api_token": "a"}}
	for _, kinds := range []map[string]*pb.CredentialFields{
		{"passkey": fields}, {"api_token": fields}, {"private_key": fields, "passkey": fields},
	} {
		require.Zero(t, CredentialsFromProto(&pb.PluginStaticCredentials{OtherKinds: kinds}).Spec.Credentials)
	}
}
