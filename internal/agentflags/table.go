package agentflags

import "github.com/copse-mesh/copse/internal/wire"

const (
	namesAFile  = "it names a file"
	needsAStart = "it holds until the agent restarts"
)

// Table has every flag. One that is not [OnRouter] must take effect in a running agent.
var Table = []Flag{
	{
		Name: "token-file", Help: "the `FILE` that holds the mesh's token", Reach: OnRouter, Why: namesAFile,
		value: func(o *Options) value { return (*word)(&o.TokenFile) },
	}, {
		Name: "state-dir", Help: "the `DIR` that keeps this router's key", Reach: OnRouter, Why: "it names a folder",
		value: func(o *Options) value { return (*word)(&o.StateDir) },
	}, {
		Name: "name", Help: "the `NAME` that the operator sees (default: the host's name)", Reach: OnRouter, Why: "`copse node rename` changes a name",
		value: func(o *Options) value { return (*word)(&o.Name) }, check: checkName,
	}, {
		Name: "location", Help: "where the router stands, as `LATITUDE,LONGITUDE`, for maps", Reach: OneRouter,
		value: func(o *Options) value { return (*word)(&o.Location) }, check: checkLocation,
	}, {
		Name: "interface", Help: "an `IFACE` that reaches other mesh routers; may be repeated", Reach: AnyRouter,
		value: func(o *Options) value { return (*words)(&o.Interfaces) }, check: checkMeshInterfaces,
	}, {
		Name: "interface-cost", Help: "`IFACE=COST` of each link there, before loss (default: by its rate and round trip)", Reach: AnyRouter,
		value: func(o *Options) value { return (*costs)(&o.InterfaceCosts) }, check: checkInterfaceCosts,
	}, {
		Name: "neighbour", Help: "greet `ADDRESS%IFACE` by unicast, where multicast does not pass; may be repeated", Reach: AnyRouter,
		value: func(o *Options) value {
			return addresses{&o.Neighbours, "use a link-local address and its interface, such as fe80::2%wg0"}
		}, check: checkNeighbours,
	}, {
		Name: "link-figures", Help: "a JSON `FILE` of signals and rates, from a radio that is not nl80211; read every 2 s", Reach: OnRouter, Why: namesAFile,
		value: func(o *Options) value { return (*word)(&o.LinkFigures) },
	}, {
		Name: "prefix", Help: "a network behind this router, as a `CIDR`; may be repeated", Reach: OneRouter, Mode: wire.ModeRoute,
		value: func(o *Options) value { return (*prefixes)(&o.Prefixes) }, check: checkPrefixes,
	}, {
		Name: "lan", Help: "in route mode, an `IFACE` with clients, whose networks the controller chooses; may be repeated", Reach: AnyRouter, Mode: wire.ModeRoute,
		value: func(o *Options) value { return (*words)(&o.LANs) }, check: func(o *Options, _ Mesh) error { return checkLANs(o.LANs) },
	}, {
		Name: "guest-lan", Help: "the same, for an `IFACE` whose clients may reach only the Internet", Reach: AnyRouter, Mode: wire.ModeRoute,
		value: func(o *Options) value { return (*words)(&o.GuestLANs) }, check: func(o *Options, _ Mesh) error { return checkLANs(o.GuestLANs) },
	}, {
		Name: "hook", Help: "a `PROGRAM` that is given the router's name and networks as JSON, at the start and at each change", Reach: OnRouter, Why: "it names a program",
		value: func(o *Options) value { return (*word)(&o.Hook) }, check: checkHook,
	},

	{
		Name: "uplink", Help: "be a gateway while this `IFACE` works; several serve in the order of their routes' metrics", Reach: AnyRouter,
		value: func(o *Options) value { return headed{&o.Uplink, &o.OtherUplinks} }, check: checkUplinks,
	}, {
		Name: "uplink-backup", Help: "be a gateway only while no other works, as for a metered line", Reach: AnyRouter,
		value: func(o *Options) value { return (*toggle)(&o.UplinkBackup) },
	}, {
		Name: "uplink-check", Help: "an `ADDRESS` to probe through each uplink; may be repeated (default: its router)", Reach: AnyRouter,
		value: func(o *Options) value {
			return addresses{&o.UplinkChecks, "use an IP address, for a name may need the uplink to resolve"}
		}, check: func(o *Options, _ Mesh) error { return atMost("uplink checks", len(o.UplinkChecks), maxUplinkChecks) },
	}, {
		Name: "uplink-capacity", Help: "what the first uplink can carry, in `MBITS` a second", Reach: AnyRouter,
		value: func(o *Options) value { return (*number)(&o.UplinkCapacity) },
		check: func(o *Options, _ Mesh) error { return checkQuantity("--uplink-capacity", o.UplinkCapacity) },
	}, {
		Name: "guard-uplink", Help: "keep the mesh's users out of the private networks behind the uplink", Reach: AnyRouter,
		value: func(o *Options) value { return (*toggle)(&o.GuardUplink) },
	},

	{
		Name: "bridge", Help: "in bridge mode, the `IFACE` that is the clients' bridge (default: the agent makes br-copse)", Reach: AnyRouter, Mode: wire.ModeBridge,
		value: func(o *Options) value { return (*word)(&o.Bridge) }, check: checkBridge,
	}, {
		Name: "segment", Help: "in bridge mode, a further segment and its bridge here, as `NAME=BRIDGE`; may be repeated", Reach: AnyRouter, Mode: wire.ModeBridge,
		value: func(o *Options) value { return distinct{(*words)(&o.Segments)} }, check: checkSegments,
	}, {
		Name: "guard-clients", Help: "in bridge mode, stop clients from answering DHCP or posing as a gateway", Reach: AnyRouter,
		value: func(o *Options) value { return (*toggle)(&o.GuardClients) },
	}, {
		Name: "trusted-port", Help: "a port of the bridge, as an `IFACE`, behind which a DHCP server or a gateway may be; may be repeated", Reach: AnyRouter, Mode: wire.ModeBridge,
		value: func(o *Options) value { return distinct{(*words)(&o.TrustedPorts)} },
		check: func(o *Options, _ Mesh) error { return checkInterfaces(o.TrustedPorts...) },
	}, {
		Name: "gateway-address", Help: "in bridge mode, the address that the gateways share, as a `CIDR`; may be repeated", Reach: AnyRouter, Mode: wire.ModeBridge,
		value: func(o *Options) value { return (*prefixes)(&o.GatewayAddresses) }, check: checkGatewayAddresses,
	}, {
		Name: "local-multicast", Help: "in bridge mode, keep clients' mDNS, SSDP and their like on this router", Reach: AnyRouter,
		value: func(o *Options) value { return (*toggle)(&o.LocalMulticast) },
	}, {
		Name: "never-bridge", Help: "stay a leaf of the backbone, unless another router has no other path", Reach: AnyRouter,
		value: func(o *Options) value { return (*toggle)(&o.NeverBridge) },
	}, {
		Name: "bridge-cost", Help: "the `COST` of making this router a relay (default: 1)", Reach: AnyRouter,
		value: func(o *Options) value { return (*number)(&o.BridgeCost) },
		check: func(o *Options, _ Mesh) error { return checkQuantity("--bridge-cost", o.BridgeCost) },
	},

	{
		Name: "controller", Help: "a controller's `HOST:PORT`, if this router can reach it directly; repeat it for each standby", Reach: AnyRouter,
		value: func(o *Options) value { return headed{&o.Controller, &o.OtherControllers} }, check: checkControllers,
	}, {
		Name: "observe", Help: "report neighbours to the controller, and change nothing", Reach: OnRouter, Why: needsAStart,
		value: func(o *Options) value { return (*toggle)(&o.Observe) },
	}, {
		Name: "no-remote-settings", Help: "refuse all that `copse node set` sends, and go by these flags alone", Reach: OnRouter, Why: "it is the owner's choice",
		value: func(o *Options) value { return (*toggle)(&o.NoRemoteSettings) },
	}, {
		Name: "log-level", Help: "the least `LEVEL` to log: debug, info (default), warn or error", Reach: AnyRouter,
		value: func(o *Options) value { return level{(*word)(&o.LogLevel)} }, check: checkLogLevel,
	}, {
		Name: "syslog", Help: "log to /dev/log, with each line's level, in place of standard error", Reach: OnRouter, Why: needsAStart,
		value: func(o *Options) value { return (*toggle)(&o.Syslog) },
	}, {
		Name: "version", Help: "print the version", Reach: OnRouter, Why: "it is no setting",
		value: func(o *Options) value { return (*toggle)(&o.Version) },
	},
}
