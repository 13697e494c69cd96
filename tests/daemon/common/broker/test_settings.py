import pytest
from hypothesis import given, strategies as st

from daemon.common.broker.settings import parse_broker
from daemon.common.broker.topics import node_of, state_topic


@pytest.mark.parametrize(
    ("url", "shown", "login"),
    [
        ("mqtt://host", "mqtt://host:1883", (None, None)),
        ("MQTTS://host/", "mqtts://host:8883", (None, None)),
        ("mqtt://host:8883", "mqtt://host:8883", (None, None)),
        ("host:1", "mqtt://host:1", (None, None)),
        ("mqtt://u:p%40ss@[::1]:2", "mqtt://[::1]:2", ("u", "p@ss")),
        ("mqtt://u:a/b#c@d:e@host", "mqtt://host:1883", ("u", "a/b#c@d:e")),
    ],
)
def test_broker_urls(url, shown, login):
    broker = parse_broker(url)
    assert (str(broker), repr(broker)) == (shown, shown)
    assert (broker.username, broker.password) == login


@pytest.mark.parametrize(
    "url", ["", "http://u:hunter2@h", "mqtt://u:hunter2", "mqtt://u:hunter2@h:70000", "a..b"]
)
def test_a_bad_url_is_not_quoted(url):
    with pytest.raises(ValueError, match="mqtt://HOST") as raised:
        parse_broker(url)
    assert "hunter2" not in str(raised.value)


@given(st.text(min_size=1) | st.text("/+#%2F$ \0", min_size=1))
def test_any_name_is_one_topic_level(name):
    topic = state_topic(name)
    assert topic.count("/") == 3
    assert not {"+", "#", "\0"} & set(topic)
    assert node_of(topic) == name
