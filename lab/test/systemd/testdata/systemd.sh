# Follows docs/guides/linux.md under a real systemd. A namespace joined by a veth pair is the second router.
set -e
trap 'set +e; tail /tmp/*.log; journalctl --no-pager -n 60; sleep 1; poweroff -f' EXIT

await() {
	until=$(($(date +%s) + 60))
	while [ "$(date +%s)" -lt $until ]; do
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
echo '[]' >/run/link-figures.json
echo 'FLAGS="--interface mesh0 --prefix 10.64.0.1/32 --controller 127.0.0.1:7470 --link-figures /run/link-figures.json"' >/etc/default/copse-agent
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

# Follows docs/guides/standby.md and plugins.md, with files that only root can read.
copse backup /root.db
copse node drain other
etcd --data-dir /tmp/etcd --listen-client-urls https://127.0.0.1:2379 --advertise-client-urls https://127.0.0.1:2379 \
	--listen-peer-urls http://127.0.0.1:2380 --initial-advertise-peer-urls http://127.0.0.1:2380 --initial-cluster default=http://127.0.0.1:2380 \
	--cert-file /cert.pem --key-file /key.pem --trusted-ca-file /cert.pem --client-cert-auth 2>/tmp/etcd.log &
install -m 600 /cert.pem /etc/copse/etcd-ca.pem
install -m 600 /cert.pem /etc/copse/etcd-cert.pem
install -m 600 /key.pem /etc/copse/etcd-key.pem
(umask 77 && echo secret >/etc/copse/etcd-password)
printf '#!/bin/sh\n: >/var/lib/copse/planned\n' >/tmp/planner
install -D -m 755 /tmp/planner /usr/local/bin/planner
sed -i 's|#planner: ""|planner: /usr/local/bin/planner|' /etc/copse/copse.yaml
cat >>/etc/copse/copse.yaml <<END
etcd: [https://127.0.0.1:2379]
etcd_ca_file: /etc/copse/etcd-ca.pem
etcd_cert_file: /etc/copse/etcd-cert.pem
etcd_key_file: etcd-key.pem
etcd_user: copse
etcd_password_file: /etc/copse/etcd-password
END
systemctl restart copse
await 'copse status other --json | grep "drained.: *true"'
journalctl -u copse | grep 'moved the store into etcd'
await '[ -e /var/lib/copse/planned ]'

# Follows docs/reference/controller.md.
install -m 600 -o "$(stat -Lc %u /var/lib/copse)" /root.db /var/lib/copse/copse.db.restore
systemctl restart copse
await 'copse status | grep "a backup was restored"'
[ "$(copse status other --json | grep -c 'drained.: *true')" = 0 ]

dpkg -r copse-agent
[ "$(ip -6 rule | grep -c 7470)" = 0 ]

trap 'sleep 1; poweroff -f' EXIT
echo 'guest: passed'
