import pytest

from daemon.common.broker.subscriptions import Subscriptions
from daemon.common.errors import UserError


@pytest.mark.parametrize(
    ("topic_filter", "topic", "count"),
    [
        ("a/r1.example.net", "a/r1.example.net", 1),
        ("a/r1.example.net", "a/r1/example/net", 1),
        ("a/r1.example.net", "a/r1", 0),
        ("site.lon/#", "site/lon/x", 1),
        ("$share/g/a/+", "a/b", 1),
        ("$queue/a/+", "a/b", 1),
        ("$share/g/a/+", "g/a/b", 0),
    ],
)
def test_a_topic_reaches_the_handler_once_in_each_spelling(topic_filter, topic, count):
    subscriptions = Subscriptions()
    subscriptions.add(topic_filter, print, required=True)
    assert subscriptions.handlers(topic) == [print] * count
    assert subscriptions.filters(required=True) == [topic_filter]


@pytest.mark.parametrize("topic_filter", ["a/#/b", "$share/g/", "$share/+x/a"])
def test_a_bad_filter_is_named(topic_filter):
    with pytest.raises(UserError, match="not an MQTT topic filter"):
        Subscriptions().add(topic_filter, print, required=True)
