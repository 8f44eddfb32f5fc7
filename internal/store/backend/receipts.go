package backend

import (
	"context"
	"errors"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/services"
)

// ReceiptLifetime is how long a request can be repeated safely.
const ReceiptLifetime = 15 * time.Minute

// Receipt is what became of a request. The zero value means that nothing has.
type Receipt struct {
	// Result is set if the request was carried out.
	Result *types.WriteResult
	// Barred is true if it was not, and never will be.
	Barred bool
}

type receiptRecord struct {
	Expires time.Time `json:"expires"`
	// Result is nil for a request that was refused.
	Result *types.WriteResult `json:"result,omitempty"`
}

// IfNoReceipt guards on the request having been neither carried out nor barred.
func (t *Txn) IfNoReceipt(requestID string) { t.IfAbsent(layout.Receipts + requestID) }

func (t *Txn) putReceipt(requestID string, result *types.WriteResult) {
	expires := t.backend.Clock.Now().Add(ReceiptLifetime).UTC().Truncate(time.Second)
	t.IfNoReceipt(requestID)
	t.Put(layout.Receipts+requestID, Encode(receiptRecord{Expires: expires, Result: result}))
}

// Receipt looks a request up.
func (b *Backend) Receipt(ctx context.Context, requestID string) (Receipt, error) {
	record, err := b.Get(ctx, layout.Receipts+requestID)
	if err != nil || !record.Exists() {
		return Receipt{}, trace.Wrap(err)
	}
	stored, _ := Decode[receiptRecord](record)
	return Receipt{Result: stored.Result, Barred: stored.Result == nil}, nil
}

// Bar makes sure that a request that has not been carried out never will be. An
// attempt that is still on its way then cannot succeed after its repeat was
// refused. If the request was carried out after all, Bar returns its result.
func (b *Backend) Bar(ctx context.Context, requestID string) (*types.WriteResult, error) {
	t := b.Begin()
	t.putReceipt(requestID, nil)
	err := t.Commit(ctx, Trail{})
	mayHaveReceipt := errors.Is(err, services.ErrStale) || errors.Is(err, ErrFull)
	if !mayHaveReceipt {
		return nil, trace.Wrap(err)
	}
	receipt, err := b.Receipt(ctx, requestID)
	return receipt.Result, trace.Wrap(err)
}
