# For nfpm, from packaging/release.
name: copse-agent
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: net
maintainer: The Copse project
description: |
  Mesh routing agent of Copse
  Keeps a router in the trees that a Copse controller plans, and repairs them without it.
contents:
  - {src: "${PROGRAM}", expand: true, dst: /usr/bin/copse-agent, file_info: {mode: 0755}}
  - {dst: /etc/copse, type: dir, file_info: {mode: 0700}}
  - {src: configs/systemd/copse-agent.default, dst: /etc/default/copse-agent, type: config|noreplace, file_info: {mode: 0644}}
  - {src: configs/systemd/copse-agent.service, dst: /usr/lib/systemd/system/copse-agent.service, file_info: {mode: 0644}}
scripts:
  postinstall: packaging/deb/postinst
  preremove: packaging/deb/prerm
