import json
import re
from pathlib import Path

import pytest
from hypothesis import given, strategies as st

from daemon.common.errors import UserError
from daemon.common.validation import validate
from daemon.config import Config, load_config
from tests.support.daemon import linkdelay

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "configs/linkdelay.toml"


def load(folder, text, flags=None, encoding="utf-8"):
    file = folder / "linkdelay.toml"
    file.write_text(text, encoding=encoding)
    return load_config(file, flags)


def test_the_defaults_are_the_interfaces():
    config = load_config()
    assert str(config.http.address) == "127.0.0.1:9788"
    assert (config.interval_seconds, config.window_seconds, config.stale_after_seconds) == (
        5,
        60,
        15,
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_example_with_all_its_comments_switched_on(tmp_path, encoding):
    text = re.sub(r"(?m)^# (?=\w+ = |\[)", "", EXAMPLE.read_text())
    config = load(tmp_path, text, {"mqtt.broker": "mqtts://host"}, encoding)
    assert config.window_seconds == 60
    assert config.links[0].propagation_seconds == 0.004
    assert [line.rate_bps for line in config.engine.links[0].lines] == [10e6, 2.5e6]
    assert config.links[0].lines[1].limit_bytes == 65536
    assert config.mqtt.password_file == str(tmp_path / "mqtt-password")
    assert config.agent.interfaces[0].peer == "par"


def test_windows_1252_is_read_with_a_warning(tmp_path, caplog):
    file = tmp_path / "a.toml"
    file.write_text('[mqtt]\nnodes = ["zürich"]', encoding="cp1252")
    assert load_config(file).mqtt.nodes == ("zürich",)
    [warning] = caplog.messages
    assert "a.toml: line 2 is not UTF-8, so the file is read as Windows-1252" in warning


def test_flags_override_the_file(tmp_path):
    text = 'interval_seconds = 2\nwindow_seconds = 30\nhttp = { listen = ":1", clients = 3 }'
    flags = {"interval_seconds": "250ms", "window_seconds": None, "http.listen": ":2"}
    config = load(tmp_path, text, flags)
    assert (config.interval_seconds, config.window_seconds) == (0.25, 30)
    assert (config.http.address, config.http.clients) == (("127.0.0.1", 2), 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "intervall_seconds = 1",
            "unknown key 'intervall_seconds': did you mean 'interval_seconds'?",
        ),
        ("stale-after = 1", "did you mean 'stale_after_seconds'?"),
        ("[mqt]", "did you mean 'mqtt'?"),
        ('broker = "x"', "did you mean 'broker' under [mqtt]?"),
        ("[http]\nwindow_seconds = 1", "did you mean 'window_seconds' at the top"),
        ('[mqtt]\npassword = "hunter2"', "in mqtt: did you mean 'password_file'?"),
        ("[log]\nzzz = 1", "expected one of level, format"),
        ("[[links]]\n[[links.lines]]\nrate = 1", "in links[0].lines[0]: did you mean 'rate_bps'?"),
        ('[[links]]\nnode = "a"', "links[0]: missing key `link`"),
        ('estimate = "best"', "must be one of dispatch, lines_only, pooled, pooled_upper"),
        ('interval_seconds = "5 Mbit/s"', "interval_seconds: '5 Mbit/s' is not a time"),
        ("interval_seconds = nan", "interval_seconds: Expected"),
        ("interval_seconds = true", "interval_seconds: Expected"),
        ("\ninterval_seconds = 5s", "line 2"),
        ("mqtt.broker = mqtt://u:hunter2@host", "not valid TOML"),
        ('mqtt.broker = "amqp://u:hunter2@host"', "mqtt: broker must be"),
        ('mqtt = "mqtt://u:hunter2@host"', "mqtt: Expected a table"),
        ('mqtt = { broker = "host", ca_file = "x" }', "mqtts://"),
        ('http.listen = "host:port"', "listen must be HOST:PORT"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="deep arrays"),
        pytest.param("a." * 2000 + "a = 1", "nested too deeply", id="deep tables"),
    ],
)
def test_errors_name_the_file_the_place_and_the_cure(tmp_path, text, message):
    with pytest.raises(UserError, match=r"linkdelay\.toml: ") as raised:
        load(tmp_path, text)
    assert message in str(raised.value)
    assert "hunter2" not in str(raised.value)


KEYS = st.sampled_from(sorted(set(re.findall(r"\w+(?= = )|(?<=\[)\w+", EXAMPLE.read_text()))))
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.dates(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=2),
    max_leaves=5,
)


def assert_read_or_refused(read):
    try:
        assert isinstance(read(), Config)
    except UserError as error:
        assert str(error)  # noqa: PT017


@given(st.sampled_from(Config.__struct_fields__), VALUES)
def test_any_value_is_read_or_refused(key, value):
    assert_read_or_refused(lambda: validate({key: value}, Config))


@given(st.integers(0, len(EXAMPLE.read_bytes())), st.integers(0, 30), st.binary(max_size=4))
def test_any_damage_to_the_file_is_read_or_refused(tmp_path_factory, at, length, insert):
    content, file = EXAMPLE.read_bytes(), tmp_path_factory.getbasetemp() / "damaged.toml"
    file.write_bytes(content[:at] + insert + content[at + length :])
    assert_read_or_refused(lambda: load_config(file))


def test_check_config_shows_the_settings_and_checks_the_files_they_name(tmp_path):
    done = linkdelay("check-config", EXAMPLE)
    assert re.search(r"links\[0\].lines\[0\].rate_bps +10000000\n", done.stdout)
    assert done.stdout.endswith("The config is valid. Sources: mqtt.\n")
    file = tmp_path / "linkdelay.toml"
    file.write_text('mqtt.broker = "mqtt://u:hunter2@host"')
    shown = json.loads(linkdelay("check-config", "--json", "--config", file).stdout)
    assert shown["mqtt"]["broker"] == "mqtt://host:1883"
    file.write_text('http.token_file = "missing"')
    done = linkdelay("check-config", file)
    assert done.returncode == 1
    assert done.stderr == f"linkdelay: cannot read {tmp_path}/missing: No such file or directory\n"
