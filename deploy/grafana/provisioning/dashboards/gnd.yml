apiVersion: 1
providers:
  - name: gnd
    type: file
    options:
      path: /etc/grafana/dashboards
