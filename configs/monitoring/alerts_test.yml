# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
tests:
  - name: a router is offline, unless it blinks or is drained
    interval: 1m
    input_series:
      - {series: 'copse_node_online{name="mill"}', values: 0x10}
      - {series: 'copse_node_online{name="farm"}', values: 0 0 1x8}
      - {series: 'copse_node_online{name="barn"}', values: 0x10}
      - {series: 'copse_node_drained{name="barn"}', values: 1x10}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 4m
        exp_samples: []
      - expr: ALERTS{alertstate="firing"}
        eval_time: 6m
        exp_samples:
          - {labels: 'ALERTS{alertstate="firing",alertname="CopseRouterOffline",severity="warning",name="mill"}', value: 1}
  - name: routers that are out of reach make one alert
    interval: 1m
    input_series:
      - {series: 'copse_node_online{name="mill"}', values: 0x10}
      - {series: 'copse_node_online{name="farm"}', values: 0x10}
      - {series: 'copse_node_out_of_reach{name="mill"}', values: 1x10}
      - {series: 'copse_node_out_of_reach{name="farm"}', values: 1x10}
      - {series: 'copse_gateway_up{name="farm"}', values: 0x10}
      - {series: 'copse_gateway_up{name="north"}', values: 1x10}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 6m
        exp_samples:
          - {labels: 'ALERTS{alertstate="firing",alertname="CopseRoutersOutOfReach",severity="warning"}', value: 1}
  - name: one gateway fails, and then the last
    interval: 1m
    input_series:
      - {series: 'copse_gateway_up{name="north"}', values: 0x10}
      - {series: 'copse_gateway_up{name="south"}', values: 1x6 0x3}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 6m
        exp_samples:
          - {labels: 'ALERTS{alertstate="firing",alertname="CopseGatewayDown",severity="warning",name="north"}', value: 1}
      - expr: ALERTS{alertstate="firing"}
        eval_time: 9m
        exp_samples:
          - {labels: 'ALERTS{alertstate="firing",alertname="CopseGatewayDown",severity="warning",name="north"}', value: 1}
          - {labels: 'ALERTS{alertstate="firing",alertname="CopseNoGateway",severity="critical"}', value: 1}
  - name: only a poor link that is in use matters
    interval: 1m
    input_series:
      - {series: 'copse_link_cost{from="a",to="b"}', values: 4x40}
      - {series: 'copse_link_in_use{from="a",to="b"}', values: 1x40}
      - {series: 'copse_link_cost{from="a",to="c"}', values: 9x40}
      - {series: 'copse_link_in_use{from="a",to="c"}', values: 0x40}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 20m
        exp_samples: []
      - expr: ALERTS{alertstate="firing"}
        eval_time: 31m
        exp_samples:
          - {labels: 'ALERTS{alertstate="firing",alertname="CopsePoorLinkInUse",severity="warning",from="a",to="b"}', value: 1}
  - name: an uplink is full in either direction
    interval: 1m
    input_series:
      - {series: 'copse_gateway_traffic_bytes_per_second{name="north",direction="in"}', values: 95x40}
      - {series: 'copse_gateway_traffic_bytes_per_second{name="north",direction="out"}', values: 5x40}
      - {series: 'copse_gateway_capacity_bytes_per_second{name="north"}', values: 100x40}
      - {series: 'copse_gateway_traffic_bytes_per_second{name="south",direction="in"}', values: 50x40}
      - {series: 'copse_gateway_capacity_bytes_per_second{name="south"}', values: 100x40}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 31m
        exp_samples:
          - {labels: 'ALERTS{alertstate="firing",alertname="CopseUplinkFull",severity="info",name="north"}', value: 1}
  - name: the controller is in trouble
    interval: 1m
    input_series:
      - {series: 'up{job="copse"}', values: 0x20}
      - {series: 'up{job="other"}', values: 0x20}
      - {series: 'copse_store_writable', values: 0x20}
      - {series: 'copse_settled', values: 0x20}
      - {series: 'copse_nodes_online', values: 3x20}
      - {series: 'copse_problems', values: 1x20}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 16m
        exp_samples:
          - {labels: 'ALERTS{alertstate="firing",alertname="CopseControllerDown",severity="warning",job="copse"}', value: 1}
          - {labels: 'ALERTS{alertstate="firing",alertname="CopseStoreUnwritable",severity="warning"}', value: 1}
          - {labels: 'ALERTS{alertstate="firing",alertname="CopseUnsettled",severity="warning"}', value: 1}
          - {labels: 'ALERTS{alertstate="firing",alertname="CopseProblems",severity="info"}', value: 1}
  - name: a takeover is no alarm, but two standbys are
    interval: 1m
    input_series:
      - {series: 'copse_store_writable{job="copse",instance="a"}', values: 1x4 stale}
      - {series: 'copse_standby_ready{job="copse",instance="b"}', values: 1x5 stale _x4 0x9}
      - {series: 'copse_store_writable{job="copse",instance="b"}', values: _x6 1x4 stale}
      - {series: 'copse_standby_ready{job="copse",instance="a"}', values: _x6 1x14}
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[12m])
        eval_time: 12m
        exp_samples: []
      - expr: ALERTS{alertstate="firing"}
        eval_time: 14m
        exp_samples:
          - {labels: 'ALERTS{alertstate="firing",alertname="CopseNoActiveController",severity="warning",job="copse"}', value: 1}
      - expr: ALERTS{alertstate="firing"}
        eval_time: 17m
        exp_samples:
          - {labels: 'ALERTS{alertstate="firing",alertname="CopseNoActiveController",severity="warning",job="copse"}', value: 1}
          - {labels: 'ALERTS{alertstate="firing",alertname="CopseStandbyNotReady",severity="warning",job="copse",instance="b"}', value: 1}
