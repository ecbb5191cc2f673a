# Leave this out if Grafana has a Prometheus data source: the dashboards take any, by a variable.
apiVersion: 1
datasources:
  - name: Prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
