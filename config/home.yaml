# yaml-language-server: $schema=driftbell.schema.json
# A house with Zigbee2MQTT, Tasmota plugs and a 433 MHz receiver.
mqtt:
  url: ${MQTT_URL:-mqtt://localhost:1883}
  username: ${MQTT_USERNAME:-driftbell}
  password: ${MQTT_PASSWORD:-}

defaults:
  timezone: Europe/Madrid   # daily routines follow this clock, and so does Tasmota's Time

# The first rule that matches applies, so the particular comes before the general.
streams:
  - topic: "zigbee2mqtt/freezer"
    fields: [temperature]
    direction: up
    limits: {high: -12}
    labels: {room: kitchen}

  - topic: "zigbee2mqtt/{device}"
    fields: [temperature]
    min_change: 1.5

  - topic: "zigbee2mqtt/{device}"
    fields: [humidity]
    min_change: 10

  - topic: "tele/{device}/SENSOR"
    fields: ["DS18B20*.Temperature"]
    invalid: [-127, 85]     # what this probe sends when a read fails

  - topic: "tele/{device}/SENSOR"
    fields: [ENERGY.Total]
    kind: counter

  - topic: "rtl_433/+/events"
    fields: [temperature_C, humidity]
    identity: [model, channel]   # without id, which changes with the battery
    silent_after: 2h
