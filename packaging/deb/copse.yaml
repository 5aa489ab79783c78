# For nfpm, from packaging/release.
name: copse
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: net
maintainer: The Copse project
description: |
  Controller, planner and lab of the Copse mesh router
  Sees the whole mesh, and chooses the trees that its agents follow.
contents:
  - {src: "${PROGRAM}", expand: true, dst: /usr/bin/copse, file_info: {mode: 0755}}
  - {dst: /etc/copse, type: dir, file_info: {mode: 0700}}
  - {src: configs/systemd/copse.service, dst: /usr/lib/systemd/system/copse.service, file_info: {mode: 0644}}
  - {src: configs/monitoring/alerts.yml, dst: /usr/share/copse/alerts.yml, file_info: {mode: 0644}}
  - {src: configs/monitoring/grafana.json, dst: /usr/share/copse/grafana.json, file_info: {mode: 0644}}
scripts:
  postinstall: packaging/deb/postinst
  preremove: packaging/deb/prerm
