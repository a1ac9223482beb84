# Prometheus alert rules for a station, scraped as the job "wamstation". See docs/monitoring.md.
groups:
  - name: wamstation
    rules:
      - alert: WamStationDown
        expr: up{job="wamstation"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: WamStationStalled
        expr: changes(wamstation_health_timestamp_seconds[3m]) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} answers, but has stopped working out positions."

      # A quiet sky is no fault, so this asks for traffic.
      - alert: WamNothingLocated
        expr: sum without (adsb_check) (wamstation_aircraft_located) == 0 and wamstation_aircraft_heard >= 10
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} hears aircraft and locates none. `wamstation status` gives the reason."

      - alert: WamDegraded
        expr: wamstation_status{status="degraded"} == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is degraded. `wamstation status` gives the reason."

      - alert: WamOverloaded
        expr: avg_over_time(wamstation_overloaded[5m]) > 0.5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is shedding receptions. Give it a faster core, or split the network."

      - alert: WamGnssInterference
        expr: wamstation_interference_regions > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} sees a region where ADS-B is false or jammed."

      # Some receivers of a large network are always away, so this asks for a fifth fewer than in the last hour.
      - alert: WamManyReceiversLost
        expr: >-
          wamstation_receivers_synchronised < 0.8 * avg_over_time(wamstation_receivers_synchronised[1h])
          and avg_over_time(wamstation_receivers_synchronised[1h]) >= 20
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has lost a fifth of its synchronised receivers."

      # This rule and the next are silent when the scrape asks for `receivers=none`.
      - alert: WamReceiverAway
        expr: wamstation_receiver_state{state="disconnected"} == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Receiver {{ $labels.receiver }} is disconnected."

      # A fault stays listed for ten minutes, so this waits for one that has come again.
      - alert: WamReceiverFault
        expr: wamstation_receiver_fault{fault!="outage"} == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Receiver {{ $labels.receiver }} has the fault {{ $labels.fault }}. `wamstation status` gives advice."

      - alert: WamBrokerAway
        expr: wamstation_output_up{output="mqtt"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot publish to its MQTT broker. /healthz gives the reason."

      - alert: WamOutputFailing
        expr: wamstation_output_up{output!="mqtt"} == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The output {{ $labels.output }} of {{ $labels.instance }} is failing. /healthz gives the reason."

      - alert: WamOutputLosing
        expr: increase(wamstation_output_losses_total[10m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The output {{ $labels.output }} keeps losing data: a consumer is too slow, or the disk is full."
