"""Which rule applies, with what settings, and what is subscribed to."""

import pytest
from click.testing import CliRunner

from driftbell.cli.check import command as check
from driftbell.config.root import Config
from driftbell.errors import InputError


def rules(*streams, **defaults):
    return Config.model_validate({"streams": streams, "defaults": defaults})


@pytest.mark.parametrize(
    ("pattern", "topic", "matches"),
    [
        ("a/+/c", "a/b/c", True),
        ("a/+/c", "a//c", True),
        ("a/+", "a/b/c", False),
        ("a/+", "a", False),
        ("a/#", "a", True),
        ("a/b", "A/b", False),
        ("#", "$SYS/x", False),
        ("$SYS/#", "$SYS/x", True),
    ],
)
def test_topics_match_as_in_mqtt(pattern, topic, matches):
    assert bool(rules({"topic": pattern}).match(topic, "")) == matches


@pytest.mark.parametrize(
    ("pattern", "field", "matches"),
    [
        ("vibration.*", "vibration.x.rms", True),
        ("vibration", "vibration.x", True),
        ("vibration", "vibration2", False),
        ("temp", "probe.temp", False),
        ("*.temp", "probe.temp", True),
        ("ab*ba", "aba", False),
        ("pm2.5", "pm2\\.5", False),
        ("pm2", "pm2\\.5", False),
        ("pm2\\.5", "pm2\\.5", True),
        ("T [C]", "T [C]", True),
        ("", "", True),
    ],
)
def test_fields_match_by_name_nesting_and_star(pattern, field, matches):
    assert bool(rules({"fields": [pattern]}).match("a", field)) == matches


def test_the_first_rule_to_match_both_topic_and_field_applies():
    config = rules({"topic": "a/+", "fields": ["x"]}, {"topic": "a/b"}, {"topic": "a/#"})
    found = [config.match(*place).rule for place in [("a/b", "x"), ("a/b", "y"), ("a/c", "y")]]
    assert found == [0, 1, 2]
    assert config.match("b", "x") is None
    assert config.match("a/c", "y").settings is config.match("a/d", "z").settings
    assert Config().match("b", "x").rule is None


def test_a_rule_goes_over_the_defaults_and_merges_labels_and_monitors():
    config = rules(
        {"topic": "{line}/x", "labels": {"team": "b"}, "silent_after": None}
        | {"monitors": {"stuck": "off", "mean": {"alpha": 0.1}, "outlier": "on"}},
        min_change=2,
        silent_after="1m",
        labels={"team": "a", "site": "s"},
        monitors={"variance": "off", "mean": "off", "outlier": {"alpha": 0.2}},
    )
    _, settings, labels = config.match("7/x", "")
    assert labels == {"team": "b", "site": "s", "line": "7"}
    assert (settings.min_change, settings.silent_after) == (2, None)
    assert [name for name, monitor in settings.monitors if not monitor.enabled] == [
        "variance",
        "stuck",
    ]
    assert (settings.monitors.mean.alpha, settings.monitors.outlier.alpha) == (0.1, 0.2)


def test_what_is_ignored_does_not_fall_to_a_later_rule():
    config = rules(
        {"topic": "a", "ignore": "true"}, {"topic": "b", "fields": ["lq"]}, {}, ignore="lq"
    )
    assert [config.match(*place) for place in [("a", "x"), ("c", "lq")]] == [None, None]
    assert (config.match("b", "lq").rule, config.match("c", "x").rule) == (1, 2)


def test_no_subscription_covers_another():
    topics = ["a/b", "a/{x}", "a/+", "c", "c/#", "c/+/d", "$SYS/x", "+/e/#"]
    config = rules(*({"topic": topic} for topic in topics), {"topic": "z", "ignore": True})
    assert config.subscriptions() == ["a/+", "c/#", "$SYS/x", "+/e/#"]
    assert config.with_topics(["#"]).subscriptions() == ["$SYS/x", "#"]
    assert Config().subscriptions() == ["#"]


def test_a_bad_topic_on_the_command_line_is_named():
    with pytest.raises(InputError, match="--topic 'a/#/b'"):
        Config().with_topics(["a/#/b"])


@pytest.mark.parametrize(
    ("streams", "warning"),
    [
        ("- topic: a/#\n- topic: a/+/c", "c.yaml:3: streams[1]: never applies"),
        ("- fields: [v*]\n- fields: [v1]", "c.yaml:3: streams[1]: never applies"),
        ("- {topic: a, ignore: true}", "nothing is watched"),
        ("mqtt: {username: a, password_file: gone}", "mqtt.password_file: "),
        ("- topic: a/", "did you mean /#"),
        ("- {valid: [0, 9], limits: [1, 10]}", "10 is outside valid"),
        ("- topic: a/+\n- topic: a/#\n- fields: [v]\n- {}", None),
    ],
)
def test_check_warns_of_what_is_valid_but_unlikely_to_be_meant(streams, warning, load):
    load(f"streams:\n{streams}")
    result = CliRunner().invoke(check, ["--config", "c.yaml"])
    assert result.exit_code == 0
    assert warning in result.stderr if warning else not result.stderr
