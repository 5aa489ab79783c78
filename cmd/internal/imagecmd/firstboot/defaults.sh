#!/bin/sh
# shellcheck shell=dash
# Makes this router one of the image's mesh. OpenWrt runs it before the network starts, at the first boot of each
# firmware and until it succeeds. After a sysupgrade, the owner's changes stay unless the image's settings have changed.

# shellcheck source=cmd/internal/imagecmd/firstboot/functions.sh
. /usr/share/copse/image/functions.sh

zone_named() {
	local zone
	for zone in $(sections firewall zone); do
		[ "$(get "firewall.$zone.name")" != "$1" ] || echo "$zone"
	done
}

# OpenWrt comes with an empty password, which lets in anyone on the LAN.
close_logins() {
	local server keys=/etc/dropbear/authorized_keys

	sed -i 's/^root::/root:*:/' /etc/shadow
	if grep -q '^root:\*:' /etc/shadow; then
		for server in $(sections dropbear dropbear); do
			put "dropbear.$server" dropbear PasswordAuth=off RootPasswordAuth=off
		done
	fi
	# The mark lets a later image take a key back.
	mkdir -p /etc/dropbear
	{ grep -sv ' copse-image$' $keys; sed 's/$/ copse-image/' $IMAGE/authorized_keys; } >$keys.new && mv $keys.new $keys
}

# A router that kept its settings may come from another mesh, whose keys and assignment would only mislead it.
install_secrets() {
	local file last
	last=$(get copse.image.mesh)
	if [ -n "$last" ] && [ "$last" != "$(setting mesh)" ]; then
		find /etc/copse -type f ! -name key ! -name key.spare -exec rm {} +
		uci -q delete copse.agent
	fi
	mkdir -p /etc/copse
	chmod 700 /etc/copse
	# A controller keeps its own files up to date.
	[ ! -e /etc/copse/controller.key ] || return 0
	for file in token admin-secret viewer-secret copse.yaml controller.key; do
		[ ! -e $IMAGE/$file ] || { cp $IMAGE/$file /etc/copse/.new && mv /etc/copse/.new /etc/copse/$file; } || return
	done
}

set_up_agent() {
	put copse.agent agent enabled=1 hook=/usr/libexec/copse-hook guard_uplink=1 guard_clients=1
	put network.copse interface proto=none
	# Only a router with a line of its own is a gateway, or calls the controller.
	put copse.line line "network=$(for network in wan wan6; do [ -z "$(get network.$network)" ] || echo $network; done | xargs)" \
		"gateway=$(setting gateways)" "uplink_check=$(setting uplink_check)" "controller=$(setting controller)"
	if [ -n "$(setting with_controller)" ]; then
		put copse.agent agent name=controller controller=127.0.0.1:7470
		put firewall.copse_controller rule name=Copse-controller src=wan proto=tcp dest_port=7470 target=ACCEPT \
			"enabled=$([ -n "$(setting controller)" ] && echo 1 || echo 0)"
		uci -q delete copse.line.controller
	fi
}

# free_port PORT takes it away from the LAN or the WAN, and fails if this router has none such.
free_port() {
	local section
	[ -e "/sys/class/net/$1" ] || return
	for section in $(sections network device); do
		uci -q del_list "network.$section.ports=$1"
	done
	for section in $(sections network interface); do
		[ "$(get "network.$section.device")" != "$1" ] || uci delete "network.$section"
	done
}

set_up_ports() {
	local port section
	port=$(setting wan_port)
	if [ -n "$port" ] && [ "$(get network.wan.device)" != "$port" ] && free_port "$port"; then
		put network.wan interface "device=$port" proto=dhcp
		put network.wan6 interface "device=$port" proto=dhcpv6
	fi
	for port in $(setting mesh_port); do
		free_port "$port" || continue
		section=copse_$(printf %s "$port" | tr -c A-Za-z0-9 _)
		put "network.$section" interface "device=$port" proto=none
		include_in firewall.copse.network "$section"
		include_in copse.agent.interface "$port"
	done
}

# A provider's own servers may not answer through another gateway.
set_up_names() {
	local dnsmasq='dhcp.@dnsmasq[0]' value
	uci set "$dnsmasq.noresolv=1"
	uci -q delete "$dnsmasq.server"
	for value in $(setting dns); do
		uci add_list "$dnsmasq.server=$value"
	done
	# The controller's name may stand for a private address.
	for value in $(setting controller_name); do
		include_in "$dnsmasq.rebind_domain" "$value"
	done
}

# Sets lan to the clients' bridge. It has no address until the mesh gives it one: 192.168.1.1 would
# be every router's, and often the network behind the WAN port too.
clear_lan() {
	local section
	lan=$(get network.lan.device)
	if [ -z "$lan" ]; then
		lan=br-lan
		put network.copse_bridge device name=$lan type=bridge
	fi
	for section in $(sections network device); do
		[ "$(get "network.$section.name") $(get "network.$section.type")" != "$lan bridge" ] || uci set "network.$section.bridge_empty=1"
	done
	put network.lan interface "device=$lan" proto=static ipaddr= netmask= ip6addr= ip6assign= gateway=
	uci -q delete network.lan6
	uci -q delete network.globals.ula_prefix
	# What an earlier image for bridge mode has left.
	uci -q delete network.copse_client
	if uci -q delete network.copse_server; then
		put dhcp.lan dhcp dhcp_option=
		put 'dhcp.@dnsmasq[0]' dnsmasq authoritative=1 dhcpleasemax= extraconftext=
	fi
}

set_up_guests() {
	if [ -n "$(setting guest_ssid)" ]; then
		put network.copse_guest_bridge device name=br-guest type=bridge bridge_empty=1
		put network.copse_guest interface device=br-guest proto=static
		include_in copse.agent.guest_lan br-guest
	elif uci -q delete network.copse_guest; then
		uci -q delete network.copse_guest_bridge
		uci -q del_list copse.agent.guest_lan=br-guest
	fi
}

set_up_route_mode() {
	# A router that was set up by hand keeps its addresses.
	if [ -z "$(get copse.agent.prefix)" ]; then
		clear_lan
		uci add_list network.lan.ip6addr=fe80::1/64 # a way in that needs no controller
		put dhcp.lan dhcp interface=lan start=10 limit=240 leasetime=1h force=1 ignore= dhcpv4=server dhcpv6=disabled ra=disabled ra_default=
		put copse.agent agent "lan=$lan"
	fi
	if [ -n "$(setting nat6)" ]; then
		uci set "firewall.$(zone_named wan).masq6=1"
		# Otherwise the default route is only for the provider's prefix.
		[ -z "$(get network.wan6)" ] || uci set network.wan6.sourcefilter=0
	fi
}

set_up_bridge_mode() {
	clear_lan
	put copse.agent agent "bridge=$lan" "trusted_port=$(setting trusted_port)" "gateway_address=$(setting gateway_address)"
	put network.copse_client interface "device=$lan" proto=dhcp metric=1000
	put dhcp.lan dhcp interface=lan ignore=1 dhcpv4=disabled dhcpv6=disabled ra=disabled
	[ -z "$(setting gateway_address)" ] || prepare_to_serve "$(setting gateway_address)"
}

# prepare_to_serve A.B.0.1/16 draws an address in the network's first /22, and one of the other 63 as a pool.
# Both are used only once the router has a line.
prepare_to_serve() {
	local shared="${1%/*}" lot own
	lot=$(get copse.image.lot || echo $((0x$(cut -c1-7 /proc/sys/kernel/random/uuid))))
	put copse.image image "lot=$lot"
	own=$((lot % 1021 + 2))
	put network.copse_server interface "device=$lan" proto=static auto=0 "ipaddr=${shared%.0.1}.$((own / 256)).$((own % 256))/16"
	put dhcp.lan dhcp interface=copse_server ignore= dhcpv4=server force=1 leasetime=1h \
		"start=$(((lot % 63 + 1) * 1024))" limit=1023 "dhcp_option=3,$shared 6,$shared"
	# No server may refuse another's clients, or answer twice.
	put 'dhcp.@dnsmasq[0]' dnsmasq authoritative=0 dhcpleasemax=1023 extraconftext=no-dhcp-interface=copse-shared
	include_in "firewall.$(zone_named lan).device" copse-shared
}

umask 077
lock_settings
close_logins && install_secrets || exit 1
if [ "$(get copse.image.applied)" != "$EDITION" ]; then
	put copse.agent agent
	set_up_ports
	set_up_agent
	set_up_names
	set_up_guests
	"set_up_$(setting mode)_mode"
	# The mesh may log in only with a key.
	! grep -q '^root:\*:' /etc/shadow || uci set firewall.copse_ssh.enabled=1
fi
set_up_radios
put copse.image image "mesh=$(setting mesh)" "applied=$EDITION"
# The record is last, so that a power cut repeats all the rest.
for config in dropbear firewall dhcp network wireless copse; do
	[ ! -e /etc/config/$config ] || uci commit $config || exit 1
done
