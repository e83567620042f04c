# yaml-language-server: $schema=driftbell.schema.json
# Watches every sensor on the broker. Nothing else needs to be set.
mqtt:
  url: mqtt://localhost:1883
