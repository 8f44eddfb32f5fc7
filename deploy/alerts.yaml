# Prometheus alert rules. They expect one deployment's auth servers under the job "plugsafe".
groups:
  - name: plugsafe
    rules:
      - alert: PlugsafeDown
        expr: up{job="plugsafe"} == 0 or plugsafe_store_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is down or cannot reach etcd. Its /readyz says why."
      - alert: PlugsafeNoLeader
        expr: sum(plugsafe_leader) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No server runs the plugins.
      - alert: PlugsafeKMSDown
        expr: plugsafe_kms_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use its root key, so it could not restart. Its log says why."
      - alert: PlugsafeStoreFull
        expr: max(plugsafe_store_full) == 1
        labels: {severity: critical}
        annotations:
          summary: "etcd refuses writes. Run: plugsafe store recover"
      - alert: PlugsafeStoreFilling
        expr: max(plugsafe_store_size_bytes / plugsafe_store_quota_bytes) > 0.7
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "etcd is at {{ $value | humanizePercentage }} of its quota."
      - alert: PlugsafePluginsUnhealthy
        expr: max by (status) (plugsafe_plugins{status!~"running|paused"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} plugins are {{ $labels.status }}. Run: plugsafe get plugins"
      - alert: PlugsafeDeliveryBacklog
        expr: max(plugsafe_delivery_backlog) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} audit events wait for delivery. Run: plugsafe get plugins"
      - alert: PlugsafeDeliveriesGivenUp
        expr: max(plugsafe_deliveries_given_up - min_over_time(plugsafe_deliveries_given_up[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} audit events were given up. Run: plugsafe audit --event plugin.delivery.dropped"
      - alert: PlugsafeEventsLost
        expr: max(plugsafe_plugins_with_lost_events) > 0
        labels: {severity: critical}
        annotations:
          summary: "Audit events were pruned before their delivery. Run: plugsafe audit --event plugin.delivery.lost"
      - alert: PlugsafeDeletionHeld
        expr: max(plugsafe_inventory_deletions_held) > 0
        labels: {severity: warning}
        annotations:
          summary: "A vendor no longer lists {{ $value }} inventory items. Run: plugsafe get plugins"
      - alert: PlugsafeCredentialExpiring
        expr: max(plugsafe_credentials_expiring{within="7d"}) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} credentials in use expire within a week."
      - alert: PlugsafeCredentialOld
        expr: max by (type) (plugsafe_credential_max_age_seconds) > 365 * 86400
        labels: {severity: info}
        annotations:
          summary: "A {{ $labels.type }} credential has not been rotated for a year."
      - alert: PlugsafeCredentialOverdue
        expr: max(plugsafe_credentials_overdue) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} credentials are older than their rotation policy allows. Run: plugsafe get plugins"
      - alert: PlugsafeRotationFailing
        # Those that need a person have an obstacle too, and an alert of their own.
        expr: max(plugsafe_rotations_obstructed - plugsafe_rotations_needing_person) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} rotations have an obstacle that retries have not cleared. Run: plugsafe get plugins"
      - alert: PlugsafeRotationNeedsPerson
        expr: max(plugsafe_rotations_needing_person) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} rotations wait for a person, and a plugin may be locked out. Run: plugsafe get plugins"
      - alert: PlugsafeIdentityExpiring
        expr: max(plugsafe_identities_expiring) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "An identity expires soon. Run: plugsafe identities ls"
      - alert: PlugsafeDenials
        expr: sum(increase(plugsafe_denials_total[10m])) > 50
        labels: {severity: warning}
        annotations:
          summary: "Many calls or sign-ins are refused. Run: plugsafe audit --since 15m"
      - alert: PlugsafeErrors
        expr: sum(rate(plugsafe_requests_total{code=~"Internal|Unavailable"}[5m])) / sum(rate(plugsafe_requests_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: More than one call in twenty fails.
