# For nfpm, from packaging/release.
name: copse-controller
arch: ${ARCH}
version: ${VERSION}
version_schema: none
release: "1"
section: net
maintainer: The Copse project
description: Controller of the Copse mesh router, and the copse command. It starts once /etc/copse/copse.yaml exists.
contents:
  - {src: "${PROGRAM}", expand: true, dst: /usr/bin/copse, file_info: {mode: 0755}}
  - {dst: /etc/copse, type: dir, file_info: {mode: 0700}}
  - {src: configs/openwrt/copse-controller.init, dst: /etc/init.d/copse-controller, file_info: {mode: 0755}}
  - {src: configs/openwrt/copse-agent/files/copse.keep, dst: /lib/upgrade/keep.d/copse-controller, file_info: {mode: 0644}}
overrides:
  ipk:
    scripts: {postinstall: packaging/openwrt/ipk.postinst, preremove: packaging/openwrt/ipk.prerm}
  apk:
    scripts: {postinstall: packaging/openwrt/controller.post-install, preremove: packaging/openwrt/controller.pre-deinstall}
apk:
  scripts: {postupgrade: packaging/openwrt/controller.post-install}
