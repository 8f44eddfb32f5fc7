package auth

import (
	"context"
	"runtime/debug"
	"slices"
	"time"

	"github.com/gravitational/trace"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
	"github.com/plugsafe/plugsafe/lib/events"
)

// RegisterGRPC adds the services to a gRPC server. They need no interceptors: each
// method authenticates its caller and converts its errors, inside whatever
// interceptors the host has.
func (s *Server) RegisterGRPC(registrar grpc.ServiceRegistrar) {
	s.register(registrar, pb.AuthService_ServiceDesc)
	s.register(registrar, pb.ControlService_ServiceDesc)
	s.register(registrar, pb.AccountService_ServiceDesc)
}

func (s *Server) register(registrar grpc.ServiceRegistrar, desc grpc.ServiceDesc) {
	desc.Methods, desc.Streams = slices.Clone(desc.Methods), slices.Clone(desc.Streams)
	for i, method := range desc.Methods {
		desc.Methods[i].Handler = s.wrapUnary(method)
	}
	for i, stream := range desc.Streams {
		desc.Streams[i].Handler = s.wrapStream(stream)
	}
	registrar.RegisterService(&desc, service{})
}

// service converts messages. The API that it calls comes with each call's context.
type service struct {
	pb.UnimplementedAuthServiceServer
	pb.UnimplementedControlServiceServer
	pb.UnimplementedAccountServiceServer
}

type apiKey struct{}

func api(ctx context.Context) *ServerWithRoles {
	a, _ := ctx.Value(apiKey{}).(*ServerWithRoles)
	return a
}

func (s *Server) wrapUnary(method grpc.MethodDesc) grpc.MethodHandler {
	latency := s.metrics.latency.WithLabelValues(method.MethodName)
	ours := func(ctx context.Context, request any, handler grpc.UnaryHandler) (reply any, err error) {
		defer func(start time.Time) { latency.Observe(time.Since(start).Seconds()) }(time.Now())
		err = s.serve(ctx, method.MethodName, func(ctx context.Context) error {
			if message, ok := request.(proto.Message); ok {
				if err := wire.CheckSize(message); err != nil {
					return trace.Wrap(err)
				}
			}
			reply, err = handler(ctx, request)
			return err
		})
		if err != nil {
			return nil, err
		}
		return reply, nil
	}
	return func(
		srv any, ctx context.Context, decode func(any) error, hosts grpc.UnaryServerInterceptor,
	) (any, error) {
		intercept := func(
			ctx context.Context, request any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler,
		) (any, error) {
			if hosts == nil {
				return ours(ctx, request, handler)
			}
			return hosts(ctx, request, info, func(ctx context.Context, request any) (any, error) {
				return ours(ctx, request, handler)
			})
		}
		return method.Handler(srv, ctx, decode, intercept)
	}
}

// serve runs one call as its caller.
func (s *Server) serve(ctx context.Context, method string, call func(context.Context) error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			s.cfg.Log.WithField("stack", string(debug.Stack())).Errorf("%s panicked: %v", method, cause)
			err = status.Error(codes.Internal, "the server failed; its log says why")
		}
		s.metrics.requests.WithLabelValues(method, status.Code(err).String()).Inc()
	}()
	ctx, by, err := s.authenticate(ctx)
	if err != nil {
		if trace.IsConnectionProblem(err) || ctx.Err() != nil {
			return wire.ErrorToGRPC(err)
		}
		s.recordDenial(ctx, sourceOf(by.audited()), by, types.Event{
			Type:    events.AccessDenied,
			Name:    method,
			Message: trace.UserMessage(err),
		})
		return status.Error(codes.Unauthenticated, trace.UserMessage(err))
	}
	err = wire.ErrorToGRPC(call(context.WithValue(ctx, apiKey{}, &ServerWithRoles{server: s, caller: by})))
	if status.Code(err) == codes.Internal {
		s.cfg.Log.WithError(err).Errorf("%s failed.", method)
	}
	return err
}

func (s *Server) authenticate(ctx context.Context) (_ context.Context, by actor, err error) {
	if s.cfg.Authenticator != nil {
		by.Caller, err = s.cfg.Authenticator.Authenticate(ctx)
	} else {
		ctx, by, err = s.authenticateCall(ctx)
	}
	if from, ok := peer.FromContext(ctx); ok && by.RemoteAddr == "" {
		by.RemoteAddr = from.Addr.String()
	}
	if err != nil {
		return ctx, by, trace.Wrap(err)
	}
	h := headers(func(key string) []string { return metadata.ValueFromIncomingContext(ctx, key) })
	by.requestID = h.last(wire.RequestIDKey)
	by.retry = h.last(wire.RetryKey) != ""
	return ctx, by.speakingFor(h), nil
}
