# Mount the dashboards directory at /etc/grafana/errd.
apiVersion: 1
providers:
  - name: errd
    type: file
    folder: errd
    allowUiUpdates: false
    updateIntervalSeconds: 30
    options:
      path: /etc/grafana/errd
