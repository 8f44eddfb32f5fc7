package wire

import (
	"context"
	"errors"
	"strings"

	"github.com/gravitational/trace"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/protoadapt"

	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
)

// ErrBarred means that nothing was or will be written under the request's ID.
var ErrBarred = &trace.CompareFailedError{Message: "a request with this ID was refused before; send it with a new ID"}

// kinds is the one mapping between trace's error kinds and gRPC's codes.
var kinds = []struct {
	code  codes.Code
	is    func(error) bool
	build func(string, ...any) trace.Error
}{
	{codes.Unavailable, trace.IsConnectionProblem, func(format string, args ...any) trace.Error {
		return trace.ConnectionProblem(nil, format, args...)
	}},
	{codes.PermissionDenied, trace.IsAccessDenied, trace.AccessDenied},
	{codes.NotFound, trace.IsNotFound, trace.NotFound},
	{codes.AlreadyExists, trace.IsAlreadyExists, trace.AlreadyExists},
	{codes.Aborted, trace.IsCompareFailed, trace.CompareFailed},
	{codes.InvalidArgument, trace.IsBadParameter, trace.BadParameter},
	{codes.ResourceExhausted, trace.IsLimitExceeded, trace.LimitExceeded},
	{codes.Unimplemented, trace.IsNotImplemented, trace.NotImplemented},
}

// ErrorToGRPC keeps an error's kind and message, and drops its stack trace.
func ErrorToGRPC(err error) error {
	if err == nil {
		return nil
	}
	message := strings.ToValidUTF8(trace.UserMessage(err), "?")
	if field, ok := errors.AsType[*types.FieldError](err); ok {
		return withDetail(codes.InvalidArgument, message, &pb.FieldError{Field: field.Field, Message: field.Message})
	}
	if vendor, ok := errors.AsType[*types.VendorError](err); ok {
		return withDetail(codes.FailedPrecondition, message, &pb.VendorError{
			Reason: string(vendor.Reason), Message: vendor.Message, Hint: vendor.Hint,
			Status: int32(vendor.Status), RetryAfter: durationToProto(vendor.RetryAfter),
		})
	}
	if _, ok := errors.AsType[*types.PasskeyError](err); ok {
		return withDetail(codes.PermissionDenied, message, &pb.PasskeyError{})
	}
	if errors.Is(err, ErrBarred) {
		return withDetail(codes.Aborted, message, &pb.RequestBarred{})
	}
	for _, kind := range kinds {
		if kind.is(err) {
			return status.Error(kind.code, message)
		}
	}
	if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return status.FromContextError(err).Err()
	}
	return status.Error(codes.Internal, message)
}

func withDetail(code codes.Code, message string, detail protoadapt.MessageV1) error {
	detailed, err := status.New(code, message).WithDetails(detail)
	if err != nil {
		return status.Error(code, message)
	}
	return detailed.Err()
}

// ErrorFromGRPC is the inverse of [ErrorToGRPC].
func ErrorFromGRPC(err error) error {
	s, ok := status.FromError(err)
	if err == nil || !ok {
		return trace.Wrap(err)
	}
	for _, detail := range s.Details() {
		switch d := detail.(type) {
		case *pb.FieldError:
			return trace.Wrap(&types.FieldError{Field: d.GetField(), Message: d.GetMessage()})
		case *pb.PasskeyError:
			return trace.Wrap(&types.PasskeyError{Message: s.Message()})
		case *pb.RequestBarred:
			return trace.Wrap(ErrBarred)
		case *pb.VendorError:
			return trace.Wrap(&types.VendorError{
				Reason: types.VendorReason(d.GetReason()), Message: d.GetMessage(), Hint: d.GetHint(),
				Status: int(d.GetStatus()), RetryAfter: d.GetRetryAfter().AsDuration(),
			})
		}
	}
	if s.Code() == codes.Unimplemented && strings.HasPrefix(s.Message(), "unknown ") { // These are gRPC's words.
		return trace.NotImplemented("the auth server is too old for this call; upgrade it first (%s)", s.Message())
	}
	for _, kind := range kinds {
		if kind.code == s.Code() {
			return kind.build("%s", s.Message())
		}
	}
	switch s.Code() {
	case codes.Unauthenticated:
		return trace.AccessDenied("%s", s.Message())
	case codes.Canceled:
		return trace.Wrap(context.Canceled)
	case codes.DeadlineExceeded:
		return trace.ConnectionProblem(context.DeadlineExceeded, "the auth server did not answer in time")
	}
	return trace.Errorf("%s", s.Message())
}
