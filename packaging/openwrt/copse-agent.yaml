# For nfpm, from packaging/release. The feed's Makefile installs the same files.
name: copse-agent
arch: ${ARCH}
version: ${VERSION}
version_schema: none
release: "1"
section: net
maintainer: The Copse project
description: Mesh routing agent of Copse. Install kmod-vxlan too, with kmod-nf-conntrack-netlink for route mode or kmod-nft-bridge for bridge mode. Fair shares need kmod-ifb and kmod-sched-core.
contents:
  - {src: "${PROGRAM}", expand: true, dst: /usr/bin/copse-agent, file_info: {mode: 0755}}
  - {dst: /etc/copse, type: dir, file_info: {mode: 0700}}
  - {src: configs/openwrt/copse-agent/files/copse.config, dst: /etc/config/copse, type: config|noreplace, file_info: {mode: 0600}}
  - {src: configs/openwrt/copse-agent/files/copse.init, dst: /etc/init.d/copse, file_info: {mode: 0755}}
  - {src: configs/openwrt/copse-agent/files/copse.hook, dst: /usr/libexec/copse-hook, file_info: {mode: 0755}}
  - {src: configs/openwrt/copse-agent/files/copse.firewall, dst: /etc/uci-defaults/90-copse-firewall, file_info: {mode: 0755}}
  - {src: configs/openwrt/copse-agent/files/copse.keep, dst: /lib/upgrade/keep.d/copse, file_info: {mode: 0644}}
overrides:
  ipk:
    scripts: {postinstall: packaging/openwrt/ipk.postinst, preremove: packaging/openwrt/ipk.prerm}
  apk:
    scripts: {postinstall: packaging/openwrt/agent.post-install, preremove: packaging/openwrt/agent.pre-deinstall}
apk:
  scripts: {postupgrade: packaging/openwrt/agent.post-install}
