# gnmic's side: OpenConfig queue counters from a router, as events on standard output.
# linkdelay's side is gnmic.toml. Give the login in GNMIC_USERNAME and GNMIC_PASSWORD.

targets:
  lon:
    address: 192.0.2.1:57400

subscriptions:
  queues:
    paths:
      - /qos/interfaces/interface/output/queues/queue/state
      - /interfaces/interface/state/oper-status
    # IOS XR rejects gnmic's default, json. `gnmic capabilities` lists a router's encodings.
    encoding: json_ietf
    mode: stream
    stream-mode: sample
    sample-interval: 2s

outputs:
  linkdelay:
    type: file
    file-type: stdout
    format: event
    # For a router that stamps each leaf with the time of its last change:
    # override-timestamps: true
