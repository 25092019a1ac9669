apiVersion: 1
providers:
  - name: Cuttlefish
    type: file
    disableDeletion: true
    options: {path: /etc/grafana/dashboards}
