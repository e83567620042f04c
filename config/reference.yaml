# yaml-language-server: $schema=driftbell.schema.json
# Every key, all of them optional. Values are the defaults; a key that is commented out has none,
# and shows an example. docs/configuration.md says more.
#
# ${NAME} is a variable from the environment, and ${NAME:-text} gives it a default.
# Durations take a unit: 500ms, 30s, 5m, 12h, 7d, 2w, 1y. Relative paths count from this file.

mqtt:
  url: mqtt://localhost:1883      # or mqtts://, ws://, wss://; ports 1883, 8883, 80, 443; path /mqtt
  # username: driftbell           # wins over a login in the URL
  # password: ${MQTT_PASSWORD}
  # password_file: /run/secrets/mqtt-password
  # tls:                          # for mqtts:// and wss://
  #   ca_file: ca.pem             # the system's authorities if not given
  #   cert_file: client.pem
  #   key_file: client.key        # if the key is not in cert_file
  #   key_password: ${KEY_PASSWORD}
  version: "3.1.1"                # or 5
  # client_id: driftbell-hall-1   # made up once and kept in state_dir if not given
  keepalive: 20s                  # reconnect when the broker has not answered for this long
  session_expiry: 7d              # how long an MQTT 5 broker keeps readings while we are away
  prefix: driftbell               # alarms go to <prefix>/alarms/<source topic>
  # instance: hall-1              # <prefix>/status/<instance>; the host's name if not given
  sparkplug_rebirth: false        # true asks a Sparkplug B node for the birth that its data needs
  discovery_topics: []            # that no rule brings in, as in ["homeassistant/#", "tele/+/LWT"]
  # alarm_topic: driftbell/alarms # one topic for all alarms, under the prefix
  read_only: false                # true publishes nothing, for a login that may only read

http:
  listen: 127.0.0.1:9747          # port 0 takes a free one
  # external_url: https://edge-1.example   # for links to the page; made from listen if unset
  # token: ${HTTP_TOKEN}          # if unset, one is made in state_dir, and only changes need it
  # token_file: /run/secrets/http-token
  token_for: everything           # or changes: anyone may look, and only actions need the token
  stream_metrics: 10000           # most streams with series of their own

notify:                           # who is told of incidents; see docs/notifications.md
  # - url: ntfys://ntfy.example/plant     # any Apprise URL
  #   name: on-call               # in logs and metrics; the URL's scheme if not given
  #   severity: critical          # the least that is sent
  #   labels: {team: maintenance} # only incidents that carry these
  #   remind_every: 30m           # until someone acknowledges; never if not given
  #   digest_at: "08:00"          # a daily digest of warnings, in defaults.timezone; none if not given
  #   rate_limit: {burst: 5, every: 1m}   # what has to wait is folded into one message
  #   timeout: 20s                # for one attempt
  # - webhook: http://127.0.0.1:8080/hook # a POST of each incident event, as JSON

home_assistant:
  discovery: false                # true announces a problem sensor for each device and stream
  prefix: homeassistant
  streams: 1000                   # most streams that are announced, and most devices

# state_dir: /var/lib/driftbell   # driftbell-state in the working directory if not given

store:
  sync: always                    # periodic spares an SD card, and risks the last 30 s in a power cut
  snapshot_every: 1h              # at the latest
  # journal_readings: 500000      # between snapshots; 80 a stream and 500,000 at least if not given
  history: 1000                   # resolved alarms, and incidents, that the API lists

incidents:
  gather: 25s                     # how long one waits for related alarms before it fires; with 0s,
                                  # a wide fault may page several times before it is seen as one
  together_within: 15m            # changes on different devices that begin further apart are unrelated
  reopen_within: 30m              # trouble that returns this soon reopens its incident
  publish: true                   # to <prefix>/incidents

history:                          # for charts that look back, and lists of past alarms
  enabled: true
  keep: 90d

capacity:                         # beyond these, input is refused and counted
  streams: 100000
  categories: 64                  # different words in one stream
  payload_bytes: 1048576          # a larger one is never held in memory, except over WebSockets
  depth: 16                       # of nesting in a payload
  fields: 2000                    # in one message
  retire_after: 90d               # forget a stream idle for this long
  outbox: 100000                  # events kept while the broker is away

cluster:                          # only for `driftbell cluster`; see docs/cluster.md
  # kafka:                        # librdkafka's properties; give files by their full paths
  #   bootstrap.servers: kafka-1:9093,kafka-2:9093   # localhost:9092 if not given
  #   security.protocol: SASL_SSL
  #   ssl.ca.location: /etc/driftbell/ca.pem
  #   sasl.mechanism: SCRAM-SHA-512
  #   sasl.username: driftbell
  #   sasl.password: ${KAFKA_PASSWORD}
  name: driftbell                 # of topics and consumer groups: driftbell.readings and so on
  partitions: 12                  # if the topics have to be created
  tick_every: 5s                  # how often silent streams are looked for
  # sources:                      # topics that a broker's own Kafka bridge fills
  #   - topic: mqtt-messages
  #     format: keyed             # or envelope

# Any of these can also stand in a rule.
defaults:
  # What is worth an alarm
  false_alarm_every: 30d          # for each stream, all monitors together
  min_change: 0                   # in the sensor's units
  direction: both                 # or up, down
  severity: auto                  # or warning, critical
  accept_after: 7d                # a lasting fault is then the new normal; 0s settles at once
  # limits:                       # or [low, high]
  #   low: 2                      # critical at or below this
  #   high: 8                     # critical at or above this
  #   horizon: 6h                 # warn when the forecast reaches a limit within this time
  # bad_states: [fault, tripped]  # critical while they last; leaks, smoke and gas are known without
  # labels: {team: maintenance}

  # For alarms and pages. {line} stands for a label, and {field} for the field
  # name: Flow temperature
  # unit: °C
  # device: "Boiler {line}"

  # The sensor's health
  # valid: [-40, 150]             # ends included; null leaves one open
  invalid: []                     # error codes, as in [-127, 0xFFFF, ERR]; they are never learned
  # silent_after: 15m             # learned from the stream's pace if not given

  # How messages are read
  format: auto                    # or json, value, senml, influx, sparkplug, cbor, msgpack, delimited
  kind: auto                      # or gauge, counter, category, angle
  time: auto                      # or arrival, or the field that holds the timestamp
  # timezone: Europe/Madrid       # of daily routines, and of timestamps that carry none
  # decimal: ","                  # or ".": the decimal mark of numbers sent as text
  # radix: 16                     # or 2, 10: the base of whole numbers sent as text
  ignore: []                      # fields to leave out; in a rule, true leaves out all it matches,
                                  # and later rules are not tried
  # identity: [model, id]         # members that tell devices on one topic apart; found if not given
  quality: auto                   # none, a field, or {field: state, good: [0]}; bad: [...] will do too

  # What is learned and watched
  learning_readings: 300          # before statistical alarms begin
  monitors:                       # or a list of those to keep, as in [mean, silent]
    outlier: on
    mean: on
    # The first four can take error rates. beta is as alpha if not given; rule can be wald.
    # mean: {enabled: true, alpha: 0.001, beta: 0.01, rule: proc2}
    variance: on
    autocorrelation: on
    range: on
    pattern: on
    stuck: on
    silent: on
    invalid: on
  markov:                         # of these, only edges in states add alarms
    states: auto                  # for numbers: 2 to 12 states, or edges as in [5, 800]
    cut: quantiles                # states equally common; or width, equally wide
    order: auto                   # earlier readings used: by BIC, or 1 to 4
    model: ching                  # a transition matrix for each lag; or raftery, one for all
    weights: em                   # maximum likelihood; or l1, linf, by a linear programme
    relaxed: false                # with l1 or linf, weights may be negative
  autocorrelation:
    of: errors                    # or values, which never mark a model as due for a refit
    refresh_readings: 512         # between robust estimates; 16 or more
  inputs: []                      # up to 4 fields that explain this one, as in [load]
  # calendar: {weekend: [sat, sun], holidays: ES-MD}
  # interventions:
  #   - {start: "2026-03-10 14:00", duration: 2h}   # 15m if not given
  #   - {start: "2026-04-01 06:00", end: "2026-04-03 18:00"}
  model: auto                     # or dlm, arima, setar, or spelled out:
  # model:
  #   level: {discount: 0.98}     # or {W: 1e-3}
  #   slope: {damping: 0.98, W: 1e-6}
  #   harmonics: [{period: 1d, count: 3, discount: 0.999}]   # a count of 6 at most in all
  #   ar: {coefficient: 0.7, W: 0.1}
  #   V: 0.25                     # learned if not given
  #   step: 1m                    # the stream's pace if not given

# The first rule that matches a topic and a field applies. Once there are rules, what matches none
# is ignored. Put topics in quotes.
streams:
  # - topic: "plant/{line}/+/telemetry"   # {line} matches one level and becomes a label
  #   fields: [temperature, "vibration.*"]
  #   where: {id: "Line3.*"}              # only streams whose identity or tags hold this
  #   min_change: 0.5
