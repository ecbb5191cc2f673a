# errd answers Grafana's built-in Loki data source. The dashboards offer those that have "errd" in their name.
# docs/grafana.md shows how to add a token, and how to reach a fleet.
apiVersion: 1
datasources:
  - name: errd
    type: loki
    access: proxy
    url: http://errd:3773
