# yaml-language-server: $schema=driftbell.schema.json
# A factory with several lines, behind a broker with TLS.
mqtt:
  url: ${MQTT_URL:-mqtts://localhost:8883}
  username: driftbell
  password: ${MQTT_PASSWORD:-}   # or password_file: /run/secrets/mqtt-password
  instance: hall-1

state_dir: /var/lib/driftbell

defaults:
  timezone: Europe/Berlin
  false_alarm_every: 1y          # for each stream: 1,000 of them make about 3 a day
  labels: {team: maintenance}

streams:
  - topic: "plant/test-rig/#"
    ignore: true

  - topic: "plant/{line}/oven/telemetry"
    fields: [temperature]
    valid: [-40, 400]
    limits: {high: 260, horizon: 2h}
    min_change: 3
    labels: {team: process}

  - topic: "plant/{line}/{machine}/telemetry"
    fields: ["vibration.*"]
    direction: up

  - topic: "plant/{line}/{machine}/telemetry"
    fields: [parts_made, energy_kwh]
    kind: counter

  - topic: "plant/{line}/{machine}/telemetry"
    invalid: [0xFFFF]            # a Modbus register of all ones
    silent_after: 5m

  - topic: "scada/{line}/+"
    format: value
    decimal: ","

  - topic: "telegraf/#"
    format: influx
