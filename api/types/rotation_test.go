package types_test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
)

const day = 24 * time.Hour

func TestAPolicyThatCannotBeFollowedIsRefused(t *testing.T) {
	for want, policy := range map[string]types.RotationPolicy{
		"every must lie between 1s":       {Every: -day},
		"every must lie between 1s and 3": {Every: 3651 * day},
		"overlap must lie between 1s":     {Overlap: time.Millisecond},
		"overlap must be shorter":         {Every: day, Overlap: day},
		"window has an unknown day":       {Window: "Lun 09:00-15:00"},
		"window holds a control":          {Window: "Mon\n09:00-15:00"},
	} {
		require.ErrorContains(t, policy.Check(), "spec.rotation."+want)
	}
	require.NoError(t, types.RotationPolicy{}.Check())
	require.NoError(t, types.RotationPolicy{Every: 2 * time.Second, Overlap: time.Second}.Check())
}

func TestTheDefaultOverlapEndsBeforeTheNextRotation(t *testing.T) {
	for policy, want := range map[types.RotationPolicy]time.Duration{
		{}:                                  day,
		{Every: 30 * day}:                   day,
		{Every: day}:                        12 * time.Hour,
		{Every: 30 * day, Overlap: 3 * day}: 3 * day,
	} {
		require.Equal(t, want, policy.OverlapOrDefault())
	}
}

func TestAPolicyInJSONIsAsPeopleWriteIt(t *testing.T) {
	policy := types.RotationPolicy{
		Every: 30 * day, AtVendor: true, Overlap: day, Window: "09:00-15:00", RevokePasted: true, AllowSwap: true,
	}
	const want = `{"every": "30d", "at_vendor": true, "overlap": "24h", "window": "09:00-15:00",
		"revoke_pasted": true, "allow_swap": true}`
	require.JSONEq(t, want, string(must(json.Marshal(policy))))
	var back types.RotationPolicy
	require.NoError(t, json.Unmarshal([]byte(want), &back))
	require.Equal(t, policy, back)
	require.Error(t, json.Unmarshal([]byte(`{"every": "monthly"}`), &back))
}

func TestOnlyAStartTakesAnOverlap(t *testing.T) {
	check := func(action types.RotationAction, overlap time.Duration) error {
		return types.RotationRequest{Plugin: "a", Action: action, Overlap: overlap}.Check()
	}
	require.NoError(t, check(types.RotationStart, time.Second))
	require.NoError(t, check(types.RotationAbandon, 0))
	require.ErrorContains(t, check(types.RotationStart, -time.Second), "overlap must lie between")
	require.ErrorContains(t, check(types.RotationResume, time.Second), "overlap goes only with")
	require.ErrorContains(t, check("", 0), "action must be")
}
