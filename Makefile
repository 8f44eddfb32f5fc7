# The tools are pinned here and installed into .tools, so that importers of the module do not inherit them.
TOOLS         := $(CURDIR)/.tools
GOLANGCI_LINT := $(TOOLS)/github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0/golangci-lint
BUF           := $(TOOLS)/github.com/bufbuild/buf/cmd/buf@v1.75.0/buf
PROTOC_GO     := $(TOOLS)/google.golang.org/protobuf/cmd/protoc-gen-go@v1.36.12/protoc-gen-go
PROTOC_GRPC   := $(TOOLS)/google.golang.org/grpc/cmd/protoc-gen-go-grpc@v1.6.2/protoc-gen-go-grpc
APIDIFF       := $(TOOLS)/golang.org/x/exp/cmd/apidiff@v0.0.0-20261121134650-e1094eeca1b5/apidiff
CYCLONEDX     := $(TOOLS)/github.com/CycloneDX/cyclonedx-gomod/cmd/cyclonedx-gomod@v1.10.0/cyclonedx-gomod
GOVULNCHECK   := $(TOOLS)/golang.org/x/vuln/cmd/govulncheck@v1.10.0/govulncheck

# Nothing of this machine gets into a binary: not its paths, its checkout or its settings for Go.
VERSION   ?= $(shell git describe --tags --always --dirty --abbrev=12 2>/dev/null || echo dev)
BUILD     := CGO_ENABLED=0 GOFLAGS=-mod=readonly GOAMD64=v1 GOARM64=v8.0 go build -trimpath -buildvcs=false \
             -ldflags '-s -w -X github.com/plugsafe/plugsafe/internal/binary/cli.version=$(VERSION)'
PLATFORMS ?= linux-amd64 linux-arm64 darwin-amd64 darwin-arm64
ARCH      ?= $(shell go env GOHOSTARCH)
# These have dependencies that the main module does without.
MODULES   := examples kms-pkcs11 tools

.PHONY: build run demo kms-pkcs11 provider test test-etcd test-operations faults faults-processes \
        faults-outage faults-mutation memory soak fuzz bench lint generate dist image vuln compat

build:
	$(BUILD) -o bin/plugsafe ./cmd/plugsafe

run: build
	bin/plugsafe start $(FLAGS)

demo: build
	$(BUILD) -o bin/plugsafe-demo ./internal/testonly/cmd/demo
	bin/plugsafe-demo $(FLAGS)

kms-pkcs11:
	cd kms-pkcs11 && CGO_ENABLED=1 go build -trimpath -buildvcs=false -o ../bin/plugsafe-kms-pkcs11 .

# The counterpart of the tests of single sign-on. Nothing else needs Node.js.
PROVIDER := internal/testonly/oidcprovider
provider:
	cd $(PROVIDER) && npm ci --ignore-scripts --no-audit --no-fund

# These do much on few goroutines, and take ten times as long under the race detector.
LONG_TESTS    := EveryFaultSchedule|AYearOf|IdentitiesRenew|EachStrictRule|ALargeOrg|FiftyThousandUsers
LONG_PACKAGES := ./internal/plugins/rotation ./integration/rotation ./internal/binary/daemon \
                 ./lib/plugins/plugintest ./lib/plugins/okta

test:
	@test -n "$$PLUGSAFE_TEST_CHROMIUM" || command -v chromium chromium-browser google-chrome >/dev/null || echo "Chromium is not installed: the browser tests are skipped."
	@command -v nginx >/dev/null || echo "nginx is not installed: the webhook test against it is skipped."
	@command -v jupyterhub >/dev/null || echo "JupyterHub is not installed: the rotation test against it is skipped."
	@command -v tinyproxy >/dev/null || echo "tinyproxy is not installed: the tests of the outbound proxy are skipped."
	@command -v softhsm2-util >/dev/null || echo "SoftHSM2 is not installed: the tests of the PKCS #11 plugin are skipped."
	@test -d $(PROVIDER)/node_modules || echo "make provider has not been run: the tests against oidc-provider are skipped."
	go test -race -timeout 30m -skip "$(LONG_TESTS)" ./...
	go test -run "$(LONG_TESTS)" $(LONG_PACKAGES)
	cd examples && go test -race ./...
	cd kms-pkcs11 && go test -race ./...

# The store's and the server's tests on another etcd, over a socket.
ETCD ?= etcd
test-etcd:
	PLUGSAFE_TEST_ETCD=$(ETCD) go test -count=1 ./internal/store/... ./lib/services/... ./lib/auth/...

# Every command sequence in docs/operations.md. The one in a container needs root.
test-operations:
	go test -tags operations -count=1 -timeout 15m ./integration/operations

SEED ?= 1
faults: faults-processes faults-outage faults-mutation

faults-processes:
	go test -tags faults -count=1 -v -timeout 15m ./integration/faults -seed $(SEED)

faults-outage:
	go test -tags faults -count=1 ./integration/cluster -run LongOutage

faults-mutation:
	go test -tags faults -count=1 ./internal/plugins/rotation -run BrokenEngine

memory:
	go test -tags memory -count=1 -v -timeout 15m ./integration/memory

soak:
	go test -count=1 -timeout 1h ./internal/plugins/rotation -run EveryFaultSchedule -schedules 10000
	go test -count=1 -v -timeout 1h ./integration/rotation -run AYear -plugins 1000 -days 365
	go test -tags faults -count=1 -v -timeout 3h ./integration/faults -run TestFaults -faults 200 -seed $(SEED)

FUZZTIME ?= 1m
fuzz:
	go test -run '^$$' -fuzz FuzzReadPlugins -fuzztime $(FUZZTIME) -fuzzminimizetime 1s ./lib/services
	go test -run '^$$' -fuzz FuzzRead -fuzztime $(FUZZTIME) -fuzzminimizetime 1s ./internal/store/backup
	go test -run '^$$' -fuzz FuzzPrivateKey -fuzztime $(FUZZTIME) -fuzzminimizetime 1s ./api/types

bench:
	go run ./internal/testonly/cmd/bench $(FLAGS)

lint: $(GOLANGCI_LINT) $(BUF)
	go vet -tags faults,memory,operations ./...
	$(GOLANGCI_LINT) run ./...
	for module in $(MODULES); do (cd $$module && go vet ./... && $(GOLANGCI_LINT) run ./...) || exit 1; done
	$(BUF) lint

generate: $(BUF) $(PROTOC_GO) $(PROTOC_GRPC)
	PATH="$(dir $(PROTOC_GO)):$(dir $(PROTOC_GRPC)):$$PATH" $(BUF) generate
	go test ./internal/testonly/manual -update

dist: $(CYCLONEDX)
	rm -f dist/plugsafe-* dist/SHA256SUMS
	for platform in $(PLATFORMS); do \
		GOOS=$${platform%-*} GOARCH=$${platform#*-} $(BUILD) -o dist/plugsafe-$$platform ./cmd/plugsafe && \
		scripts/sbom $(CYCLONEDX) dist/plugsafe-$$platform $(VERSION) || exit 1; \
	done
	cd dist && if command -v sha256sum >/dev/null; then sha256sum plugsafe-*; else shasum -a 256 plugsafe-*; fi > SHA256SUMS

image:
	mkdir -p dist
	GOOS=linux GOARCH=$(ARCH) $(BUILD) -o bin/plugsafe-linux-$(ARCH) ./cmd/plugsafe
	cd tools && go run ./image -binary ../bin/plugsafe-linux-$(ARCH) -version $(VERSION) -out ../dist/image-$(ARCH)

# It asks Go's database of vulnerabilities, so it needs the internet.
vuln: $(GOVULNCHECK)
	$(GOVULNCHECK) ./...
	cd kms-pkcs11 && $(GOVULNCHECK) ./...

compat: $(APIDIFF) $(BUF)
	APIDIFF=$(APIDIFF) BUF=$(BUF) scripts/compat $(BASE)

$(TOOLS)/%:
	GOBIN=$(@D) go install $(*D)
