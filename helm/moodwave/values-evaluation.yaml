# To try Moodwave on any cluster with a default storage class. It brings its own servers.
existingSecret: moodwave
mqttPublicUrl: mqtt://127.0.0.1:1883 # through `kubectl port-forward`

evaluation:
  enabled: true

kafka:
  partitions: 4
  replicas: 1

defaults:
  maxReplicas: 4
  resources:
    requests: {cpu: 50m, memory: 160Mi}
