package pluginhost

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/slips"
)

// Check tries the credential. If that fails, the hint also names an address that looks mistyped.
func (i *Instance) Check(ctx context.Context) error {
	err := i.Brief(ctx, i.Type.Check)
	failure, ok := errors.AsType[*types.VendorError](err)
	if !ok {
		return err
	}
	advice, isLikely := i.Type.AddressAdvice(i.Env.Settings)
	isGeneral := strings.HasPrefix(failure.Hint, "Check the plugin's settings") ||
		strings.HasPrefix(failure.Hint, "Check the address,")
	isUnexplained := isGeneral && failure.Reason == types.VendorUnexpected
	foundNothingThere := failure.Status == http.StatusNotFound || isUnexplained
	switch {
	case advice == "":
	case foundNothingThere && isGeneral && isLikely:
		failure.Hint = advice
	case foundNothingThere || (isLikely && failure.Reason != types.VendorRejected):
		failure.Hint = strings.TrimSpace(advice + " " + failure.Hint)
	case isLikely:
		failure.Hint = strings.TrimSpace(failure.Hint + " " + advice)
	}
	return failure
}

// AddressAdvice names the base address that was probably meant, for each destination
// that looks like another. It is empty if none does. isLikely is as in [slips.BaseOf].
func (t *Type) AddressAdvice(settings map[string]string) (advice string, isLikely bool) {
	var sentences []string
	for _, setting := range t.Settings {
		typed := settings[setting.Name]
		if !setting.Destination || setting.Kind != types.SettingURL || typed == setting.Default {
			continue
		}
		meant, isLikelyHere := t.baseOf(typed, setting)
		if meant != typed {
			sentences = append(sentences, setting.Name+" is a base address. You probably meant "+meant+" instead.")
			isLikely = isLikely || isLikelyHere
		}
	}
	return strings.Join(sentences, " "), isLikely
}

func (t *Type) baseOf(typed string, setting types.Setting) (meant string, isLikely bool) {
	if t.BaseAddress != nil {
		if meant := t.BaseAddress(typed); meant != "" {
			return meant, true
		}
	}
	return slips.BaseOf(typed, setting.Default)
}

// hintAtSlip replaces the hint of a refusal that a badly pasted credential would explain.
func hintAtSlip(failure *types.VendorError, secrets []types.Credential) {
	mayBeAboutIt := failure.Reason == types.VendorRejected || failure.Reason == types.VendorForbidden
	if len(secrets) == 0 || (!mayBeAboutIt && failure.Status != http.StatusBadRequest) {
		return
	}
	slip := slips.InCredential(secrets[0])
	switch {
	case slip == "":
	case failure.Reason == types.VendorRejected:
		failure.Hint = slip
	default:
		failure.Hint = strings.TrimSpace(failure.Hint + " " + slip)
	}
}
