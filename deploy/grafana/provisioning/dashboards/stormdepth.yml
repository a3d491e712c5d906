apiVersion: 1
providers:
  - name: stormdepth
    folder: stormdepth
    type: file
    options:
      path: /etc/stormdepth/dashboards
