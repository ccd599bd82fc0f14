# A trial at three sites, which share one installation and one set of servers.
# Replace the example.org names, the bucket, the Gateway and the proxies' range.
# Sites are added in the product.
existingSecret: moodwave
databaseSecret: moodwave
caSecret: moodwave-ca
mqttPublicUrl: mqtts://mqtt.trial.example.org:8883

smtp:
  host: mail.example.org
  from: moodwave@trial.example.org
  user: moodwave
  existingSecret: moodwave

storage:
  archiveUrl: s3://moodwave-trial/archive?region=eu-central-1
  existingSecret: moodwave-s3

options:
  FUSION_RULES: /etc/moodwave/options/rules.toml
extraVolumes:
  - name: options
    configMap: {name: moodwave-options}
extraVolumeMounts:
  - {name: options, mountPath: /etc/moodwave/options, readOnly: true}

# What a participant waits on has two replicas. The rest catches up after a restart.
services:
  gateway: {replicas: 2, scaleOn: cpu, resources: {requests: {cpu: 500m}}}
  api: {replicas: 2, scaleOn: cpu, resources: {requests: {cpu: 500m}}}
  denoise: {replicas: 2, scaleOn: lag}
  features: {replicas: 2, scaleOn: lag}
  identify: {replicas: 2, scaleOn: lag}
  mood: {replicas: 2, scaleOn: lag}
  playlist: {replicas: 2}
  neurofeedback: {replicas: 2}
  archive: {scaleOn: lag, lagEvents: 50000}

keda:
  bootstrapServers: kafka.trial.example.org:9093
  triggerAuthentication: moodwave-kafka

httpRoute:
  enabled: true
  host: trial.example.org
  parentRefs: [{name: public, namespace: gateways, sectionName: https}]
  trustedProxies: 10.42.0.0/16
networkPolicy:
  ingressNamespace: gateways

backup:
  existingClaim: moodwave-backups

monitoring:
  enabled: true
