module github.com/plugsafe/plugsafe/kms-pkcs11

go 1.26.0

require (
	github.com/coreos/go-systemd/v22 v22.7.0
	github.com/miekg/pkcs11 v1.1.2
	github.com/stretchr/testify v1.12.1
	golang.org/x/text v0.44.0
	google.golang.org/grpc v1.85.0
	k8s.io/kms v0.37.2
)

require (
	go.yaml.in/yaml/v3 v3.0.5 // indirect
	golang.org/x/net v0.63.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
	google.golang.org/genproto/googleapis/rpc v0.0.0-20260817212433-ac3dfec99bb1 // indirect
	google.golang.org/protobuf v1.36.12 // indirect
)
