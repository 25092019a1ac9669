# The files are copied in, because a mount would depend on the host's umask, SELinux labels and file sharing.
ARG GRAFANA_IMAGE=grafana/grafana:11.6.1
FROM ${GRAFANA_IMAGE}
COPY --chown=472:0 grafana.ini /etc/grafana/
COPY --chown=472:0 provisioning/datasources/*.yml /etc/grafana/provisioning/datasources/
COPY --chown=472:0 provisioning/dashboards/*.yml /etc/grafana/provisioning/dashboards/
COPY --chown=472:0 dashboards/*.json /etc/grafana/dashboards/
