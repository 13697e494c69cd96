# docs/deployment.md lists these, and which thresholds to fit to your network.

groups:
  - name: linkdelay-daemons
    rules:
      - alert: LinkdelayDown
        expr: up{job="linkdelay"} == 0 or absent(up{job="linkdelay"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: 'linkdelay {{ or $labels.instance "has no target, so it" }} cannot be scraped'
          description: See Prometheus's targets page, and `systemctl status linkdelay`.

      - alert: LinkdelayRestarting
        expr: changes(process_start_time_seconds{job="linkdelay"}[30m]) >= 3
        labels: { severity: warning }
        annotations:
          summary: "linkdelay {{ $labels.instance }} restarted {{ $value }} times in 30 minutes"
          description: Each restart empties the windows. `journalctl -u linkdelay` has the cause.

      - alert: LinkdelaySourceDown
        expr: linkdelay_source_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "linkdelay {{ $labels.instance }} has lost its source {{ $labels.source }}"
          description: That source's links are stale. /readyz names the cause.

      # A report with one bad link counts as refused, though its other links are used.
      # A new daemon gets 11 minutes, in which a device that is polled every five reports twice.
      - alert: LinkdelayNoReports
        expr: >-
          rate(linkdelay_reports_total{result="accepted"}[2m]) == 0
          unless on (instance) linkdelay_link_up == 1
          unless on (instance) linkdelay_source_up == 0
          unless on (instance) time() - process_start_time_seconds{job="linkdelay"} < 660
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "linkdelay {{ $labels.instance }} accepts no reports"
          description: >-
            No node publishes, all that they publish is refused, or the broker's access list
            withholds it.

      # Duplicated and reordered reports are normal, and lose little. The range is longer than the
      # five minutes between slow polls.
      - alert: LinkdelayRefusingReports
        expr: rate(linkdelay_reports_total{result!~"accepted|duplicate|out_of_order|shed"}[6m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "linkdelay {{ $labels.instance }} keeps refusing reports as {{ $labels.result }}"
          description: The log has the causes, in lines that begin with `refused`.

      - alert: LinkdelayFallingBehind
        expr: >-
          group by (job, instance) (
            rate(linkdelay_reports_total{result="shed"}[2m]) > 0
            or avg_over_time(linkdelay_tick_lag_seconds[2m]) > 1
          )
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "linkdelay {{ $labels.instance }} sheds reports or ticks late"
          description: >-
            Give it more processor time, lower the nodes' sample rate, or divide the nodes among
            daemons with mqtt.nodes.

      - alert: LinkdelayReloadRefused
        expr: linkdelay_config_reload_ok == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "linkdelay {{ $labels.instance }} refused its new config"
          description: It runs on the old one, and would not start again. Run `linkdelay check-config`.

      - alert: LinkdelayJournalFailing
        expr: linkdelay_journal_up == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "linkdelay {{ $labels.instance }} cannot write its journal"
          description: A restart would lose the changes that wait in memory. The log has the cause.

  - name: linkdelay-routers
    rules:
      - alert: LinkdelayRoutesFlapping
        expr: max by (node) (increase(linkdelay_route_changes_total[30m])) > 12
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The routes from {{ $labels.node }} keep changing"
          description: "`linkdelay changes --kind route --since 30min` gives the reason for each."

      - alert: LinkdelayRouterFailing
        expr: linkdelay_router_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "linkdelay cannot set the costs of {{ $labels.router }}"
          description: The router may be left with costs that no longer hold. The log has the cause.

      - alert: LinkdelayKernelFailing
        expr: linkdelay_kernel_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "linkdelay cannot weight the kernel's routes on {{ $labels.node }}"
          description: Traffic follows the routes as they were installed. The log has the cause.

      - alert: LinkdelayRouterHeldOff
        expr: linkdelay_router_held_off == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "The costs of {{ $labels.router }} are frozen: {{ $labels.reason }}"
          description: >-
            Writing a cost would undo an operator's change, or restart a peer that BIRD has stopped.
            The log has the reason and the remedy.

      - alert: LinkdelayRaisedCostFrozen
        expr: linkdelay_router_frozen_costs > 0
        labels: { severity: critical }
        annotations:
          summary: "Raised costs of {{ $labels.router }} cannot be lowered"
          description: >-
            Traffic avoids these links even when they are well again. The log says why linkdelay
            holds off, and how to end that.

      - alert: LinkdelayCostLeftToOperator
        expr: linkdelay_router_operator_holds == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.protocol }} cost of {{ $labels.interface }} on {{ $labels.router }} is not driven"
          description: >-
            It was set or overridden by hand, and does not follow the link. `linkdelay explain NODE
            LINK` says how to hand it back. If that is meant to last, pause it in the config.

      - alert: LinkdelayCostFlapping
        expr: max without (protocol) (changes(linkdelay_router_cost[30m])) > 30
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The cost of {{ $labels.interface }} on {{ $labels.router }} keeps changing"
          description: Routes may be oscillating. `linkdelay explain NODE LINK` shows the state of the cost.

  # `max by` gives one alert however many daemons measure a link.
  - name: linkdelay-links
    rules:
      # It looks back because a silent link is soon forgotten, which must not end the alert.
      # A daemon that is down or has lost a source has its own alert, not one for each node.
      # One that has just restarted has not yet heard from the devices that are polled slowly.
      - alert: LinkdelayLinksLost
        expr: >-
          count by (node) (
            max by (node, link) (
              max_over_time(linkdelay_link_up[1h]) == 1
              and on (instance) up{job="linkdelay"} == 1
              unless on (instance) linkdelay_source_up == 0
              unless on (instance) time() - process_start_time_seconds{job="linkdelay"} < 660
            )
            unless on (node, link) linkdelay_link_up == 1
          )
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.node }} has lost {{ $value }} of its links"
          description: They were up within the last hour, and are now down or silent.

      - alert: LinkdelayLinkOverloaded
        expr: max by (node, link) (avg_over_time(linkdelay_link_overloaded[5m])) > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.link }} on {{ $labels.node }} is overloaded"
          description: It is offered more than it can carry, and routing has not relieved it.

      # Overload explains loss and delay, so these two leave such links to the alert above.
      - alert: LinkdelayLinkLosingPackets
        expr: >-
          max by (node, link) (
            avg_over_time(linkdelay_link_loss_ratio[5m]) > 0.01
            unless avg_over_time(linkdelay_link_overloaded[5m]) > 0.8
          )
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.link }} on {{ $labels.node }} drops {{ $value | humanizePercentage }}"
          description: It is not overloaded for long, so look for bursts or a small buffer.

      - alert: LinkdelayLinkSlow
        expr: >-
          max by (node, link) (
            linkdelay_link_packet_delay_seconds{percentile="99"} > 0.25
            unless ignoring (percentile) avg_over_time(linkdelay_link_overloaded[5m]) > 0.8
          )
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.link }} on {{ $labels.node }} has a p99 of {{ $value | humanizeDuration }}"
          description: One packet in a hundred takes longer than that, propagation included.

      # The least delay of a quarter of an hour is compared with the median of the day before it,
      # so bursts do not count, and the alert ends when the new delay has become the usual one.
      - alert: LinkdelayDelayRisen
        expr: >-
          max by (node, link) (
            min_over_time(linkdelay_link_delay_seconds[15m])
            > 1.5 * quantile_over_time(0.5, linkdelay_link_delay_seconds[1d] offset 15m) + 0.005
            unless avg_over_time(linkdelay_link_overloaded[5m]) > 0.8
          )
        labels: { severity: warning }
        annotations:
          summary: "The delay of {{ $labels.link }} on {{ $labels.node }} has risen to {{ $value | humanizeDuration }}"
          description: The path has become longer, or a queue stays full. `linkdelay explain NODE LINK` says which.

      # A warning has a series only while it holds, so it is counted against the link's own series.
      - alert: LinkdelayLinkWarning
        expr: >-
          group by (node, link, reason) (
            count_over_time(linkdelay_link_warning[5m])
            > ignoring (reason) group_left 0.5 * count_over_time(linkdelay_link_up[5m])
          )
        for: 8m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.link }} on {{ $labels.node }} has the warning {{ $labels.reason }}"
          description: >-
            {{ if eq $labels.reason "rate_suspect" -}}
            Set the line's true rate_bps in the config, or read ifHighSpeed instead of ifSpeed.
            If the line counts no bytes, set packet_bytes.
            {{- else if eq $labels.reason "queue_suspect" -}}
            The queue depth contradicts the counters. Stop sending it, or read another gauge.
            {{- else if eq $labels.reason "counters_suspect" -}}
            Read the 64-bit counters, or poll more often.
            {{- else if eq $labels.reason "counters_slow" -}}
            Shorten the time for which the device caches its counters, or poll less often.
            {{- else if eq $labels.reason "hidden_delay" -}}
            Shape the link to just under the rate of the modem, radio or tunnel behind it.
            {{- else if eq $labels.reason "hidden_loss" -}}
            Probes are lost past the local queue. Check the circuit and the far end.
            {{- else if eq $labels.reason "direction_unknown" -}}
            Run the agent or a stateful STAMP reflector at the far end.
            {{- else if eq $labels.reason "peer_unknown" -}}
            Give the link's peer the exact name of the node at its far end.
            {{- else if eq $labels.reason "path_changed" -}}
            The path's own delay has changed. Ask the carrier whether the circuit was rerouted.
            {{- else if eq $labels.reason "probes_unsent" -}}
            The host refuses to send the probes. The agent's log gives the reason.
            {{- else if eq $labels.reason "probe_unresolved" -}}
            Correct the name that is to be probed, or check the host's resolver.
            {{- else if eq $labels.reason "estimate_failed" -}}
            This is a bug in linkdelay. Please report it, with the traceback from the log.
            {{- end }}
            `linkdelay explain NODE LINK` says more.
