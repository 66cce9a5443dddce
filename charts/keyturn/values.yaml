# docs/kubernetes.md in keyturn's source explains these, and has an example.

image:
  repository: keyturn  # build the Dockerfile and push it; no image is published
  tag: ""              # the chart's appVersion by default
  digest: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# The Secret whose keys database, receipts and root.key stand in for what the config leaves out.
secretName: keyturn

# keyturn.ini, a section for each entry.
# A value is text, a number, a boolean, a list, or one of these references:
#   {secret: NAME, key: KEY}       what that key of a Secret holds
#   {secretFile: NAME, key: KEY}   the path of a file that holds it
# Only the service's pods get [serve] and [client NAME].
config:
  keyturn: {}

logFormat: json
listenHost: 0.0.0.0  # "[::]" in an IPv6 cluster

# For every pod.
env: []
envFrom: []
volumes: []
volumeMounts: []
podLabels: {}
podAnnotations: {}
nodeSelector: {}
tolerations: []
priorityClassName: ""

# The user should be the owner of the files in folder sources. There is no fsGroup, since with one
# Kubernetes changes the group and mode of every file in a volume.
runAsUser: 10001
runAsGroup: 10001
supplementalGroups: []

serviceAccount:
  create: true
  name: ""
  annotations: {}  # such as eks.amazonaws.com/role-arn

worker:
  replicas: 2
  threads: 4
  port: 8061                        # /metrics, /healthz and /readyz
  terminationGracePeriodSeconds: 0  # 0 for the config's lease and 30 seconds
  resources:
    requests: {cpu: "1", memory: 128Mi}
    limits: {memory: 512Mi}
  affinity: {}
  topologySpreadConstraints: []

# `keyturn serve`. It needs tls_cert and tls_key, or proxy_ends_tls, in config.serve.
service:
  enabled: false
  replicas: 2
  port: 8060
  type: ClusterIP
  annotations: {}
  terminationGracePeriodSeconds: 0  # 0 for three of [serve]'s timeouts and 10 seconds
  resources:
    requests: {cpu: 250m, memory: 64Mi}
    limits: {memory: 2Gi}
  affinity: {}
  topologySpreadConstraints: []

# `keyturn db migrate --upgrade-only`, before each install and upgrade.
migration:
  enabled: true
  activeDeadlineSeconds: 600

# Jobs that a CronJob orders and the workers do, by name:
#   weekly-verify: {schedule: "0 3 * * 0", kind: verify, all: true}
# Each may also have timeZone, suspend, tenants in place of all, key, and further flags.
cronJobs: {}

# For the migration and the CronJobs.
commandResources:
  requests: {cpu: 50m, memory: 32Mi}
  limits: {memory: 256Mi}

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

networkPolicy:
  enabled: true
  # Who may reach each port; an empty list is nobody.
  metricsFrom:
    - namespaceSelector: {}
  serviceFrom:
    - podSelector: {}
  # With rules here, the pods reach only what they allow, and DNS.
  egress: []

# Scales the workers on the backlog. Needs KEDA, and a Prometheus that scrapes them.
keda:
  enabled: false
  prometheusAddress: ""
  authenticationRef: {}
  minReplicas: 1
  maxReplicas: 10
  shardsPerWorker: 100

# These two need the Prometheus Operator.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}

# A ConfigMap for Grafana's sidecar.
dashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"
