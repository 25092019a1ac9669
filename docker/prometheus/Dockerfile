# The files are copied in, because a mount would depend on the host's umask, SELinux labels and file sharing.
ARG PROMETHEUS_IMAGE=prom/prometheus:v2.53.4
FROM ${PROMETHEUS_IMAGE}
COPY --chown=65534:65534 start prometheus.yml alerts.yml /etc/prometheus/
