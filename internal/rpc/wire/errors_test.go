package wire

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/status"

	"github.com/plugsafe/plugsafe/api/types"
)

func TestErrorKindsSurviveTheWireAndStacksDoNot(t *testing.T) {
	for i, kind := range kinds {
		sent := ErrorToGRPC(trace.Wrap(kind.build("100%% of %s", "it")))
		require.NotContains(t, status.Convert(sent).Proto().String(), ".go")
		got := ErrorFromGRPC(sent)
		require.EqualError(t, got, "100% of it")
		for j, other := range kinds {
			require.Equal(t, i == j, other.is(got))
		}
	}
	require.ErrorIs(t, ErrorFromGRPC(ErrorToGRPC(context.Canceled)), context.Canceled)

	vendor := &types.VendorError{
		Reason:     types.VendorUnreachable,
		Message:    "m",
		Hint:       "h",
		Status:     429,
		RetryAfter: time.Minute,
	}
	got, _ := errors.AsType[*types.VendorError](ErrorFromGRPC(ErrorToGRPC(trace.Wrap(vendor))))
	require.Equal(t, vendor, got)
	field, _ := errors.AsType[*types.FieldError](ErrorFromGRPC(ErrorToGRPC(types.BadField("f", "m"))))
	require.Equal(t, &types.FieldError{Field: "f", Message: "m"}, field)
}
