apiVersion: 1
providers:
  - name: Moodwave
    options:
      path: /etc/moodwave
