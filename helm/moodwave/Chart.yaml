apiVersion: v2
name: moodwave
description: An event-driven platform for multi-site depression-prevention trials. A research tool.
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.27.0-0"
