// Package wire converts between api/types and the gRPC messages, for both the
// client and the server. Each XToProto has an XFromProto that accepts nil.
package wire

import (
	"time"

	"github.com/gravitational/trace"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
)

// Metadata keys of a call, which service.proto describes.
const (
	RequestIDKey  = "plugsafe-request-id"
	RetryKey      = "plugsafe-retry"
	UserKey       = "plugsafe-user"
	UserAddrKey   = "plugsafe-user-addr"
	UserClientKey = "plugsafe-user-client"
)

// MaxReplyBytes is the largest reply that the client accepts.
const MaxReplyBytes = 128 << 20

// WindowBytes is the flow-control window. A fixed one spares the pings with
// which gRPC would otherwise measure the line after every few calls.
const WindowBytes = 1 << 20

// CheckSize refuses a request above the limit.
func CheckSize(request proto.Message) error {
	if proto.Size(request) > types.MaxRequestBytes {
		return trace.LimitExceeded("the request is larger than the limit of 512 KiB for a request")
	}
	return nil
}

// Map converts each element.
func Map[A, B any](in []A, convert func(A) B) []B {
	if len(in) == 0 {
		return nil
	}
	out := make([]B, len(in))
	for i, element := range in {
		out[i] = convert(element)
	}
	return out
}

func cast[B, A ~string](a A) B { return B(a) }

func timeToProto(t time.Time) *timestamppb.Timestamp {
	if t.IsZero() {
		return nil
	}
	return timestamppb.New(t)
}

func timeFromProto(t *timestamppb.Timestamp) time.Time {
	if t == nil {
		return time.Time{}
	}
	return t.AsTime()
}

func durationToProto(d time.Duration) *durationpb.Duration {
	if d == 0 {
		return nil
	}
	return durationpb.New(d)
}

func PageToProto(p types.Page) *pb.Page {
	return &pb.Page{Size: int32(min(max(p.Size, 0), 1<<20)), Token: p.Token}
}

func PageFromProto(p *pb.Page) types.Page {
	return types.Page{Size: int(p.GetSize()), Token: p.GetToken()}
}

func OptionsToProto(o types.WriteOptions) *pb.WriteOptions {
	return &pb.WriteOptions{
		NoCheck:           o.NoCheck,
		DryRun:            o.DryRun,
		RetireAfter:       durationToProto(o.RetireAfter),
		RefuseSecretInUse: o.RefuseSecretInUse,
	}
}

func OptionsFromProto(o *pb.WriteOptions) types.WriteOptions {
	return types.WriteOptions{
		NoCheck:           o.GetNoCheck(),
		DryRun:            o.GetDryRun(),
		RetireAfter:       o.GetRetireAfter().AsDuration(),
		RefuseSecretInUse: o.GetRefuseSecretInUse(),
	}
}

func ResultToProto(r types.WriteResult) *pb.WriteResult {
	return &pb.WriteResult{
		Plugin:          r.Plugin,
		Created:         r.Created,
		Revision:        r.Revision,
		Edited:          r.Edited,
		Added:           r.Added,
		Removed:         r.Removed,
		Twins:           Map(r.Twins, twinToProto),
		RolledBackTo:    r.RolledBackTo,
		RotationRequest: r.RotationRequest,
		Notices:         r.Notices,
		Warnings:        r.Warnings,
		Action:          string(r.Action),
		Restart:         r.Restart,
	}
}

func ResultFromProto(r *pb.WriteResult) types.WriteResult {
	return types.WriteResult{
		Plugin:          r.GetPlugin(),
		Created:         r.GetCreated(),
		Revision:        r.GetRevision(),
		Edited:          r.GetEdited(),
		Added:           r.GetAdded(),
		Removed:         r.GetRemoved(),
		Twins:           Map(r.GetTwins(), twinFromProto),
		RolledBackTo:    r.GetRolledBackTo(),
		RotationRequest: r.GetRotationRequest(),
		Notices:         r.GetNotices(),
		Warnings:        r.GetWarnings(),
		Action:          types.PluginAction(r.GetAction()),
		Restart:         r.GetRestart(),
	}
}

func twinToProto(t types.Twin) *pb.Twin {
	return &pb.Twin{Name: t.Name, Of: t.Of, Deleted: t.Deleted, GoesBack: t.GoesBack, DropsExpiry: t.DropsExpiry}
}

func twinFromProto(t *pb.Twin) types.Twin {
	return types.Twin{
		Name:        t.GetName(),
		Of:          t.GetOf(),
		Deleted:     t.GetDeleted(),
		GoesBack:    t.GetGoesBack(),
		DropsExpiry: t.GetDropsExpiry(),
	}
}
