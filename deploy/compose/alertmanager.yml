# The alerts show on Alertmanager's own page. Give the receiver a destination to be told of them.
route:
  receiver: page-only
  group_by: [alertname, service]

receivers:
  - name: page-only
