# Each key is a flag without its dashes. Client commands can use this file too.
data-dir: /var/lib/plugsafe
log-format: json
diag-addr: 127.0.0.1:3000

# The first start makes the root key, and can write only in the data directory. To keep the
# key elsewhere, in a KMS or in an HSM, follow "Replace the root key" in docs/operations.md.
root-key-file: /var/lib/plugsafe/root.key

# To reach vendors through a proxy, and only some of them:
# outbound-proxy: http://proxy.example.com:3128
# plugin-hosts: [acme.okta.com, "*.atlassian.net"]

# To serve other machines:
# auth-addr: 0.0.0.0:3025
# web-addr: 0.0.0.0:3080
# web-url: https://plugsafe.example.com:3080
# web-cert-file: /etc/plugsafe/web.crt
# web-key-file: /etc/plugsafe/web.key

# To have people sign in through your provider, or else with a passkey:
# sso-file: /etc/plugsafe/sso.yaml
# no-passwords: true
# require-passkeys: true

# To run several servers on one etcd cluster:
# etcd-endpoints: [https://etcd-1:2379, https://etcd-2:2379, https://etcd-3:2379]
# etcd-ca-file: /etc/plugsafe/etcd-ca.crt
# etcd-cert-file: /etc/plugsafe/etcd.crt
# etcd-key-file: /etc/plugsafe/etcd.key
