apiVersion: 1
providers:
  - name: driftbell
    folder: driftbell
    type: file
    options: {path: /etc/grafana/dashboards}
