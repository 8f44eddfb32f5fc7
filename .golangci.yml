version: "2"
run:
  build-tags: [faults, memory, operations]
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - gocritic
    - lll
    - misspell
    - nilerr
    - noctx
    - revive
    - unconvert
    - unparam
    - usetesting
  settings:
    errcheck:
      exclude-functions:
        - crypto/rand.Read # It never fails.
    lll:
      # The hard limit. Aim for 100, which fits a review pane.
      line-length: 120
      tab-width: 4
  exclusions:
    presets: [std-error-handling]
    rules:
      # A struct tag cannot be broken over lines.
      - linters: [lll]
        source: '`.*help:".*`$'
      # Each function there is one half of a conversion, as the package comment says.
      - path: internal/rpc/wire/
        linters: [revive]
        text: "^exported:"
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/plugsafe/plugsafe]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
