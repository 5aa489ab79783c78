# shellcheck shell=dash disable=SC2034
# What the first boot shares with the hotplug script, for radios that appear after it.

IMAGE=/usr/share/copse/image
EDITION=$(sha256sum <$IMAGE/settings | cut -c1-16)
set -f

get() { uci -q get "$1"; }
setting() { uci -q -c $IMAGE get "settings.image.$1"; }
sections() { uci -q -X show "$1" | sed -n "s/^$1\.\([^.]*\)=$2\$/\1/p"; }
lock_settings() { exec 9>/var/lock/copse-image && flock 9; }

# put SECTION TYPE OPTION=VALUE... An empty value deletes its option.
put() {
	local section="$1" option
	uci set "$section=$2"
	shift 2
	for option; do
		uci -q delete "$section.${option%%=*}"
		[ -z "${option#*=}" ] || uci set "$section.$option"
	done
}

# include_in LIST VALUE
include_in() {
	case " $(get "$1") " in
	*" $2 "*) ;;
	*) uci add_list "$1=$2" ;;
	esac
}

# describe RADIO prints what iw knows of it. Its phy may have yet to be renamed, so this goes by its path.
describe() {
	local name path skip=0 phy
	name=$(get "wireless.$1.phy")
	path=$(get "wireless.$1.path" || jsonfilter -i /etc/board.json -e "@.wlan['$name'].path")
	case $path in *+[0-9]) skip=${path##*+} path=${path%+*} ;; esac
	# shellcheck disable=SC2045 # patterns are off
	for phy in $(ls /sys/class/ieee80211); do
		case $(readlink -f "/sys/class/ieee80211/$phy/device") in
		*/"$path") [ $((skip = skip - 1)) != -1 ] || name=$phy ;;
		esac
	done
	iw phy "$name" info
}

# merit RADIO prints 0 if it cannot join the mesh, and more the better that it suits.
merit() {
	local facts channel merit=1
	facts=$(describe "$1" 2>/dev/null)
	channel=$(echo "$facts" | grep "\* $(setting frequency)[.0]* MHz")
	if [ -z "$channel" ] || ! echo "$facts" | grep -q '\* mesh point$'; then
		merit=0
	elif [ "$(get "wireless.$1.band")" = "$(setting band)" ]; then
		merit=2
	elif [ -n "$(get "wireless.$1.radio")" ]; then
		merit=0 # it is one of several that share a phy, and the channel is another's
	fi
	# The country is not set yet, so a disabled channel may still serve.
	case $merit$channel in 0* | *disabled*) echo $merit ;; *) echo $((merit + 2)) ;; esac
}

# Whether a radio can be an access point while it is in the mesh.
can_serve_too() {
	describe "$1" | sed -n '/valid interface combinations/,$p' | tr -d '\n' | tr '*' '\n' | grep '#{.*mesh point' | grep -q ' AP[, ]'
}

join_mesh() {
	local mode width
	mode=$(get "wireless.$1.htmode" | tr -d 0-9) width=$(setting width)
	case $mode-$(setting band)-$width in
	NOHT-*) width= ;;
	EHT-*) mode=HE ;;
	VHT-2g-*) mode=HT ;;
	HT-*-80) width=40 ;;
	-*) mode=HT width=20 ;;
	esac
	put "wireless.$1" wifi-device "band=$(setting band)" "channel=$(setting channel)" "htmode=$mode$width"
	# Hellos at the lowest rate would take much air, and make faint links look good.
	put wireless.copse wifi-iface "device=$1" mode=mesh ifname=mesh0 network=copse mesh_fwding=0 mcast_rate=12000 mesh_max_peer_links=64 \
		"mesh_id=$(setting mesh_id)" encryption=sae "key=$(setting mesh_key)" disabled=
}

# offer RADIO NETWORK SSID PASSPHRASE ISOLATE
offer() {
	uci -q delete "wireless.copse_$1_${2#copse_}"
	[ -z "$3" ] || put "wireless.copse_$1_${2#copse_}" wifi-iface "device=$1" mode=ap "network=$2" "ssid=$3" "key=$4" "isolate=$5" \
		"encryption=$([ -n "$4" ] && echo psk2 || echo none)"
}

# The factory's access point is open, and so may be any other that the radio's being off has hidden.
silence() {
	local section
	for section in $(sections wireless wifi-iface); do
		case $section in copse | copse_*) continue ;; esac
		[ "$(get "wireless.$section.device")" = "$1" ] || continue
		if [ "$section" = "default_$1" ] || [ "$(get "wireless.$1.disabled")" = 1 ]; then
			uci set "wireless.$section.disabled=1"
		fi
	done
}

# Sets up each radio that these settings have not reached, and gives the mesh the best of them unless it has one.
set_up_radios() {
	local radio radios='' best='' most=0 merit ssid guests
	for radio in $(sections wireless wifi-device); do
		[ "$(get "wireless.$radio.copse_image")" = "$EDITION" ] || radios="$radios $radio"
	done
	if [ "$(get "wireless.$(get wireless.copse.device).copse_image")" != "$EDITION" ]; then
		for radio in $radios; do
			merit=$(merit "$radio")
			[ "$merit" -le "$most" ] || best=$radio most=$merit
		done
		[ -z "$best" ] || join_mesh "$best"
	fi
	for radio in $radios; do
		silence "$radio"
		ssid=$(setting ssid) guests=$(setting guest_ssid)
		case $(get "wireless.$radio.band") in 2g | 5g) ;; *) ssid='' guests='' ;; esac
		[ "$radio" != "$best" ] || can_serve_too "$radio" || ssid='' guests=''
		offer "$radio" lan "$ssid" "$(setting passphrase)"
		offer "$radio" copse_guest "$guests" "$(setting guest_passphrase)" 1
		put "wireless.$radio" wifi-device "country=$(setting country)" "copse_image=$EDITION"
		if [ -n "$ssid$guests" ] || [ "$radio" = "$best" ]; then
			uci set "wireless.$radio.disabled=0"
		fi
	done
	[ ! -e /etc/config/wireless ] || chmod 600 /etc/config/wireless

	if [ -n "$(get wireless.copse)" ]; then
		include_in copse.agent.interface mesh0
		return
	fi
	logger -t copse -p daemon.warn "no radio of this router can join an 802.11s mesh on channel $(setting channel)"
	# With no cable either, the agent waits for mesh0, and reports that it is missing.
	uci -q del_list copse.agent.interface=mesh0
	[ -n "$(get copse.agent.interface)" ] || uci add_list copse.agent.interface=mesh0
}
