# Follows docs/guides/linux.md under a real systemd. A namespace joined by a veth pair is the second router.
set -e
trap 'journalctl --no-pager -n 60; sleep 1; poweroff -f' EXIT

await() {
	for _ in $(seq 300); do
		sh -c "$1" >/dev/null 2>&1 && return
		sleep 0.2
	done
	echo "never true: $1"
	return 1
}

# Runs a command while the other router pings this one, and fails if the answers stop for 2 s.
across() {
	rm -f /tmp/pings
	ip netns exec other ping -i 0.01 -I 10.64.0.2 10.64.0.1 -D >/tmp/pings 2>&1 &
	await 'grep -q "bytes from" /tmp/pings'
	was=$(systemctl show -p MainPID copse-agent)
	"$@"
	[ "$(systemctl show -p MainPID copse-agent)" != "$was" ]
	await 'ip netns exec other ping -c 1 -W 1 -I 10.64.0.2 10.64.0.1'
	sleep 2
	kill $!
	tr -d '[]' </tmp/pings | awk -v what="$*" -v end="$(date +%s)" '
		/bytes from/ { if (last && $1 - last > gap) gap = $1 - last; last = $1 }
		END { printf "OUTAGE %s: %d ms\n", what, 1000 * gap; exit gap >= 2 || end - last >= 2 }'
}

ip netns add other
ip link add mesh0 type veth peer name mesh0 netns other
ip link set mesh0 up
ip -n other link set mesh0 up
ip -n other link set lo up
ip address add 10.64.0.1/32 dev lo
ip -n other address add 10.64.0.2/32 dev lo

dpkg -i /copse.deb /copse-agent.deb
copse init --dir /etc/copse --range 10.64.0.0/16
echo 'FLAGS="--interface mesh0 --prefix 10.64.0.1/32 --controller 127.0.0.1:7470"' >/etc/default/copse-agent
systemctl enable --now copse copse-agent
ip netns exec other copse-agent --token-file /etc/copse/token --state-dir /tmp/other --name other \
	--interface mesh0 --prefix 10.64.0.2/32 2>/tmp/other.log &

await 'ip netns exec other copse-agent status | grep "following plan"'
copse status
copse-agent status
[ "$(cat /proc/sys/net/ipv4/ip_forward)" = 1 ]
[ "$(copse-agent status | grep -c ^Problem)" = 0 ]
[ "$(stat -c %u "/proc/$(systemctl show --value -p MainPID copse-agent)")" != 0 ]

id=$(copse-agent status | grep ^Router)
across systemctl restart copse-agent
across dpkg -i /copse-agent.deb
[ "$(copse-agent status | grep ^Router)" = "$id" ]

systemctl kill --signal=KILL copse-agent
await '[ "$(systemctl show --value -p NRestarts copse-agent)" = 1 ] && copse-agent status | grep child'

dpkg -r copse-agent
[ "$(ip -6 rule | grep -c 7470)" = 0 ]

trap 'sleep 1; poweroff -f' EXIT
echo 'guest: passed'
