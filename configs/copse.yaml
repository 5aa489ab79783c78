# Settings of the Copse controller. Each commented line shows its default.
#
# A variable such as COPSE_HOLD_DOWN or COPSE_BACKBONE_OBJECTIVE overrides this
# file, and a flag such as --hold-down or --backbone-objective overrides both.
# After a change, send the controller SIGHUP or restart it: the mesh does not notice.

# Where agents connect.
#listen: ":7470"

# Where the live page, /api/v1 and /metrics are served. Requests from another
# host need the viewers' secret or the admin secret.
#http: 127.0.0.1:7471

# With a certificate and its key, in PEM, other hosts must use https. The files
# are read again when they change. Without them, nothing is encrypted.
#tls_cert_file: ""
#tls_key_file: ""

# Relative paths start from this file's folder. The token also holds the mesh's
# mode and address ranges.
#token_file: token
#key_file: controller.key
#admin_secret_file: admin-secret
#viewer_secret_file: viewer-secret
#store: copse.db

# Routers' and links' last 30 days. By default this is the store's name, with
# .history added. To keep it off flash, name a file on a USB disk or in /tmp.
#history_file: ""

# To run standby controllers, list the URL of each member of etcd. The store is
# then a copy of what etcd holds. Meshes that share an etcd need a prefix each.
#etcd: []
#etcd_prefix: /copse/
# For https: the authority that signed etcd's certificates, if the system does
# not trust it, and a certificate to show to etcd.
#etcd_ca_file: ""
#etcd_cert_file: ""
#etcd_key_file: ""
# For etcd's authentication.
#etcd_user: ""
#etcd_password_file: ""

# A map behind routers that have a location, such as
# https://tiles.example.org/{z}/{x}/{y}.png, and the credit that it needs.
#map_tiles: ""
#map_attribution: ""

# debug, info, warn or error.
#log_level: info

# With approve, a new router gets no plan and no new key until `copse node approve`.
#enrol: open

# The most routers that may enrol.
#max_nodes: 10000

# How long a gateway must be back before routers are moved to it.
#hold_down: 30s

# How much better a new plan must be to replace one that works: 0.05 is 5%.
#margin: 0.05

# The longest search for each tree. Meshes under 250 routers use a part of it.
#search_time: 1s

# How long a plugin may overrun its search, before the built-in planner stands in.
#plugin_timeout: 5s

# Links that cost more serve only the routers that have no other path; 0 lifts this.
#weak_link: 3

# Whether traffic between routers takes shortcuts. If false, only the
# backbone's relays carry it.
#shortcuts: true

# Whether each router is held to its share of the air and of its gateway's
# line, while either is full. `copse init` turns this on.
#fair_shares: false

# The tree that joins all routers. `copse plan --help` lists the
# objectives and their algorithms; an empty algorithm is the objective's best.
backbone:
  #objective: mab
  #algorithm: ""
  # A program that plans the tree instead: NetJSON in, parents out.
  #planner: ""
  # The limit of the objective diameter, hops or degree.
  #max_diameter: 0
  #max_hops: 0
  #max_degree: 0
  # For other objectives: the most hops from the root; 0 is 30.
  #max_depth: 0

# The trees that carry traffic to the gateways.
forest:
  # throughput, balance, forest or hops. `copse init` chooses throughput.
  #objective: balance
  #algorithm: ""
  #planner: ""
  # For balance: how much more than its best a router's path may cost.
  #detour: 3
  # For forest: the least Jain's index over each gateway's branches.
  #fairness: 0.9
  # For hops: the longest path to a gateway.
  #max_hops: 0
  # The Mbit/s that a router of demand 1 is expected to use. A radio link is
  # given no more routers than its capacity allows: 50, if it carries 5 Mbit/s.
  #mbit_per_router: 0.1

# Facts about single routers, each given by its name or id. They override the
# agent's own flags. For example:
nodes:
  # - name: solar-mast
  #   never_bridge: true
  # - name: old-router
  #   bridge_cost: 4
  # - name: library
  #   location: 52.52,13.405  # latitude, longitude
  #   uplink_capacity: 50  # Mbit/s
  #   demand: 5            # its clients' traffic, where other routers count 1
