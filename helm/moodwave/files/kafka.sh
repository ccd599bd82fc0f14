# Starts the apache/kafka image on a read-only root. $1 is the name that clients reach it by.
set -eu
export LOG_DIR=/tmp KAFKA_HEAP_OPTS=-Xmx768m
export KAFKA_LOG4J_OPTS=-Dlog4j2.configurationFile=/etc/moodwave/kafka-log4j2.properties
export EXTRA_ARGS="-name kafkaServer" # without -loggc, which writes up to 1 GB of files
config=/etc/moodwave/kafka.properties
if [ ! -e /var/lib/kafka/data/log/meta.properties ]; then
  cluster=$(/opt/kafka/bin/kafka-storage.sh random-uuid)
  /opt/kafka/bin/kafka-storage.sh format --cluster-id="$cluster" --config "$config"
fi
exec /opt/kafka/bin/kafka-server-start.sh "$config" --override "advertised.listeners=PLAINTEXT://$1:9092"
