# Values that are commented out have no default. docs/operator/deploy.md walks through an installation.

# Required: a Secret with the keys bus-url, redis-url and mqtt-url (under `evaluation`: password).
# existingSecret: moodwave

# Required, except under `evaluation`: a Secret whose key database-url names a PostgreSQL, as in
# postgresql://user:password@host:5432/database?sslmode=verify-full. It may be existingSecret.
# databaseSecret: moodwave

# A Secret whose ca.crt is the authority of all four servers. Without it, the system's are used.
# caSecret: moodwave-ca

# The broker's address as devices reach it. Without it, the host of mqtt-url.
# mqttPublicUrl: mqtts://mqtt.example.org:8883

# What the links in messages to contacts start with. Without it, the host of httpRoute or ingress.
# publicUrl: https://trial.example.org

# What this release's Kafka topics and groups and Redis keys start with. Choose it once.
# prefix: north

stopped: false # true takes every service to no replicas

# The mail server for contacts. Without it, only webhooks can be told of alerts.
smtp:
  port: 587
  security: starttls # starttls, tls or none
  # host: mail.example.org
  # from: moodwave@example.org     # required with a host
  # user: moodwave
  # existingSecret: moodwave-smtp  # required with a user: its key smtp-password

# How staff sign in, besides by password alone.
signIn:
  requireSecondFactor: false
  # existingSecret: moodwave  # its key secret-key encrypts second factors
  # oidc:
  #   issuer: https://login.example.org/realms/staff
  #   clientId: moodwave
  #   existingSecret: moodwave  # its key oidc-client-secret
  #   acr: https://refeds.org/profile/mfa
  #   caFile: /etc/moodwave/ca/ca.crt  # if caSecret's authority signed its certificate

pushContact: "" # an e-mail address, which turns on reminders by Web Push; they leave by port 443

webhooks:
  ports: [443]
  networks: [] # private ones that a contact's webhook may be in, as 10.20.0.0/16

image:
  repository: moodwave
  tag: "" # the chart's appVersion
  digest: "" # sha256:...
  pullPolicy: IfNotPresent
  pullSecrets: []

kafka:
  partitions: 12 # of each new topic, and so the most replicas that a stage can use
  replicas: 3
  retentionSeconds: 604800

# For `archive` and `api`, which both write and delete. One of archiveUrl and existingClaim is required.
storage: {}
  # archiveUrl: s3://bucket/prefix?region=eu-central-1
  # existingSecret: moodwave-s3   # AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY
  # existingClaim: moodwave-data  # ReadWriteMany: imported music, and the archive if it has no URL

backup:
  schedule: "0 2 * * *"
  keep: 7
  resources: # also those of a restore, and of the doctor in `helm test`
    requests: {cpu: 25m, memory: 256Mi}
    limits: {cpu: "1", memory: 1Gi}
  # existingClaim: moodwave-backups         # without it, nothing is backed up
  # restore: moodwave-20260301T020000Z.tar  # stops every service, and restores onto empty servers

# An existing one for every pod, as for a cloud's access to the bucket. A service may name its own.
# serviceAccountName: moodwave

# Further variables for every pod, as in a container's `env`. A service may have its own too.
extraEnv: []

# Settings and stage options for every service, without their MOODWAVE_ prefix.
options: {}

# For files that options name, such as fusion rules or a mood model.
extraVolumes: []
extraVolumeMounts: []

# What a service gets unless its entry under `services` says otherwise.
defaults:
  replicas: 1 # the least, when it scales; 0 stops it
  maxReplicas: 6
  scaleOn: none # none, cpu, or lag (stages only; needs KEDA)
  cpuPercent: 70
  lagEvents: 5000 # for each replica; this includes what is read but not yet checkpointed
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {cpu: "1", memory: 512Mi}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  podLabels: {}
  podAnnotations: {}
  # priorityClassName: high

# Each is one `moodwave run NAME`. Add an entry for a stage of your own.
# On a busy node CPU is shared by request, so the stages whose results can wait ask for less.
services:
  gateway: {}
  api:
    resources:
      limits: {memory: 1Gi}
  archive: &unhurried
    resources:
      requests: {cpu: 25m}
  denoise: {}
  features: {}
  identify: {}
  mood: {}
  cardiac: *unhurried
  activity: *unhurried
  fusion: *unhurried
  playlist: {}
  neurofeedback: {}
  views: *unhurried

# KEDA reads the lag from Kafka by itself.
keda: {}
  # bootstrapServers: kafka.example.org:9093  # required for `scaleOn: lag`
  # triggerAuthentication: moodwave-kafka     # an existing one, with Kafka's TLS and SASL settings

# The pages, through the Gateway API 1.2 or later. The Gateway is yours, and has the certificate.
httpRoute:
  enabled: false
  annotations: {}
  timeout: 0s # none: live signals stream, and a program may wait for an export
  # host: trial.example.org      # required
  # parentRefs: [{name: public, namespace: gateways, sectionName: https}] # required
  # trustedProxies: 10.42.0.0/16 # required: the proxy's addresses, so that failed sign-ins count
  #                              # against the visitor and not against the proxy

# Or through an Ingress. Lift its controller's timeout and turn off its response buffering.
ingress:
  enabled: false
  annotations: {}
  # className: traefik
  # host: trial.example.org      # required
  # tlsSecret: moodwave-tls      # required
  # trustedProxies: 10.42.0.0/16 # required

networkPolicy:
  enabled: true
  # ingressNamespace: gateways # of the proxy's pods; required with httpRoute or ingress
  monitoringNamespace: monitoring
  # Besides DNS and one another, pods reach only these: MQTT, PostgreSQL, Redis, Kafka and S3.
  # The chart cannot see the ports in your Secrets: add any other. `helm test` finds one missing.
  egressPorts: [8883, 5432, 6432, 6379, 6380, {port: 9092, endPort: 9098}, 443]
  egressTo: [] # NetworkPolicy peers; empty means any address
  # `api` also reaches smtp.port, webhooks.ports and the issuer, at these peers; empty means any.
  contactsTo: []

monitoring:
  enabled: false # a ServiceMonitor, a PrometheusRule and a dashboard for Grafana's sidecar
  labels: {} # those that your Prometheus selects by

# One node each of Kafka, Mosquitto, PostgreSQL and Redis, without TLS. Not for participants' data.
evaluation:
  enabled: false
  volumeSize: 8Gi
  images:
    kafka: apache/kafka:4.1.1
    mosquitto: eclipse-mosquitto:2.0
    postgres: postgres:17.10-bookworm
    redis: redis:7.4-alpine
