# yaml-language-server: $schema=../config/driftbell.schema.json
# driftbell's config in the Compose stack. With no rules under `streams`, it watches every topic.
mqtt:
  url: mqtt://mosquitto:1883
  instance: main              # a container's host name changes whenever it is made anew
http:
  listen: 0.0.0.0:9747        # inside the container; the Compose file publishes it on loopback
  token: ${DRIFTBELL_TOKEN}
  token_for: changes
state_dir: /var/lib/driftbell
