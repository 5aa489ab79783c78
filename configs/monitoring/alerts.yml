# Alert rules for Prometheus. They expect the controller's scrape job to be called copse.
groups:
  - name: copse
    rules:
      - alert: CopseControllerDown
        expr: up{job="copse"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The controller {{ $labels.instance }} does not answer. The mesh runs on without it."
      # Only a standby has the first series, and only an active controller the second.
      - alert: CopseNoActiveController
        expr: count by (job) (copse_standby_ready) unless count by (job) (copse_store_writable)
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Every controller is a standby, so nothing watches the mesh. Check etcd, and each one's /healthz."
      - alert: CopseStandbyNotReady
        expr: copse_standby_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The standby {{ $labels.instance }} could not take over. Its /healthz says why."
      - alert: CopseStoreUnwritable
        expr: copse_store_writable == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The controller cannot write its store, and refuses changes."
      - alert: CopseNoGateway
        expr: max without (id, name) (copse_gateway_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No gateway has a working uplink."
      - alert: CopseGatewayDown
        expr: copse_gateway_up == 0 unless copse_node_drained unless copse_node_out_of_reach == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The gateway {{ $labels.name }} is down."
      - alert: CopseRouterOffline
        expr: copse_node_online == 0 unless copse_node_drained unless copse_node_out_of_reach == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The router {{ $labels.name }} is offline."
      - alert: CopseRoutersOutOfReach
        expr: count without (id, name) (copse_node_out_of_reach == 1 unless copse_node_drained)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} routers are out of reach. `copse status` names what cut them off."
      - alert: CopsePoorLinkInUse
        expr: copse_link_cost >= 3 and copse_link_in_use == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The link between {{ $labels.from }} ({{ $labels.from_interface }}) and {{ $labels.to }} is poor, and carries traffic."
      - alert: CopseUplinkFull
        expr: >-
          max without (direction) (copse_gateway_traffic_bytes_per_second)
          > 0.9 * copse_gateway_capacity_bytes_per_second
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "The uplink of {{ $labels.name }} is over 90% full."
      - alert: CopseUnsettled
        expr: copse_settled == 0 and copse_nodes_online > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The mesh has not settled. See `copse events`."
      - alert: CopseProblems
        expr: copse_problems > 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "The mesh has problems. See `copse status`."
