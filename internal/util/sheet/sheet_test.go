package sheet_test

import (
	"encoding/csv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/internal/util/sheet"
)

func TestNoCellStartsAFormula(t *testing.T) {
	for cell, want := range map[string]string{
		`=HYPERLINK("x")`: `'=HYPERLINK("x")`,
		"+1":              "'+1",
		"-2+3":            "'-2+3",
		"@SUM(A1)":        "'@SUM(A1)",
		"\t=1":            "' =1",
		"\u200b=1":        "'\u200b=1",
		"＝1":              "'＝1",
		"a;=1":            "a;'=1",
		"a\r\n=1":         "a  =1",
		`a,"b"`:           `a,"b"`,
		"ops@example.com": "ops@example.com",
		"2031-05-17":      "2031-05-17",
	} {
		var out strings.Builder
		columns := []sheet.Column[string]{{Name: "text", Cell: func(s string) string { return s }}}
		require.NoError(t, sheet.WriteAll(&out, columns, []string{cell}))
		rows, err := csv.NewReader(strings.NewReader(out.String())).ReadAll()
		require.NoError(t, err)
		require.Equal(t, [][]string{{"text"}, {want}}, rows)
	}
}
