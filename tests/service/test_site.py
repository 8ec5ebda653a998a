import codecs
import re
from pathlib import Path

import pytest

from streamloc.data import VILLAGE
from streamloc.errors import InputError
from streamloc.ingest.inputs import Inputs
from streamloc.service.site import SensorEntry, SiteFile, load_site
from tests.support.sites import write_site

MQTT = "mqtt://127.0.0.1:1883/sewer/outlet/ec"
WILD = "mqtt://127.0.0.1:1883/sewer/+/ec"
SERIAL = "serial:///dev/ttyUSB0?baudrate=9600"
DOCS = Path(__file__).parents[2] / "docs"

PLAIN = f"""network = "village.toml"  # Żółkiewka
state_dir = "state"

[[sensors]]
id = "outlet"
rate = 2
input = "{MQTT}"
method = "mvdr"

[output]
mqtt = "mqtt://127.0.0.1:1883/streamloc"

[http]
listen = "127.0.0.1:9464"
"""


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode(),
        codecs.BOM_UTF8 + PLAIN.replace("\n", "\r\n").encode(),
        PLAIN.encode("utf-16"),
    ],
    ids=["plain", "notepad", "utf-16"],
)
def test_a_site_loads_with_paths_from_its_own_folder(tmp_path, data):
    (tmp_path / "village.toml").write_text(VILLAGE.read_text())
    (tmp_path / "site.toml").write_bytes(data)
    site = load_site(tmp_path / "site.toml")
    [sensor] = site.fixed_sensors
    assert (sensor.id, sensor.rate, sensor.network) == ("outlet", 2, tmp_path / "village.toml")
    assert (sensor.settings.method, sensor.silence_timeout) == ("mvdr", 60)
    assert site.state_dir == tmp_path / "state"
    assert (str(site.output.broker), site.output.prefix) == ("mqtt://127.0.0.1:1883", "streamloc")
    assert site.http.address == ("127.0.0.1", 9464)
    assert site.sensor("other") is None


@pytest.mark.parametrize(
    ("sensor", "message"),
    [
        ({"rat": 2}, r"sensors\[0\] \(id 'outlet'\).rat: unknown key. Did you mean 'rate'"),
        ({"rate": -2}, r"rate: must be greater"),
        ({"rate": True}, r"rate: must be a valid number"),
        ({"id": None}, "the id is missing"),
        ({"id": "a/b"}, "id: an id is one level of a topic"),
        ({"input": None}, "input: missing"),
        ({"input": "/dev/ttyUSB0"}, "input: not a known kind of input"),
        ({"input": "mqtt://127.0.0.1:1883"}, "the topic is missing"),
        ({"input": "mqtt://127.0.0.1:99999/ec"}, "host or port is not valid"),
        ({"input": "mqtt://127.0.0.1/a+/ec"}, "a wildcard must be a whole level"),
        ({"input": "serial://dev/ttyUSB0"}, "third slash"),
        ({"input": "serial:///dev/x?baud=9600"}, "Did you mean 'baudrate'"),
        ({"input": "serial:///dev/x?parity=Q"}, "parity is not valid"),
        ({"input": "modbus://127.0.0.1"}, "needs its register"),
        ({"input": "modbus://127.0.0.1", "modbus": {"adress": 1}}, "Did you mean 'address'"),
        ({"input": SERIAL, "username": "pi"}, "'username' is only for MQTT"),
        ({"poll": "R"}, "'poll' is only for serial"),
        ({"format": "ttn"}, "Name ours"),
        ({"format": "xml"}, "format: must be 'auto'"),
        ({"timezone": "Mars/Olympus"}, "unknown time zone"),
        ({"ca_file": "ca.crt"}, "mqtts://"),
        ({"password_env": "X"}, "Add username"),
        ({"valid_min": 5, "valid_max": 1}, "Swap them"),
        ({"flow": {"scale": 0.001}}, "Add flow.value or flow.input"),
        ({"flow": {"input": WILD}}, "same wildcards"),
        ({"network": "lost.toml"}, r"\(id 'outlet'\).network: there is no file"),
    ],
)
def test_a_broken_sensor_names_the_place_and_the_mend(tmp_path, sensor, message):
    with pytest.raises(InputError, match=rf"site.toml: .*{message}"):
        load_site(write_site(tmp_path, {"input": MQTT, **sensor}))


@pytest.mark.parametrize(
    ("second", "keys", "message"),
    [
        ({"id": "outlet"}, {}, "2 have the id 'outlet'"),
        ({"input": "serial:///dev/ttyUSB0?baudrate=300"}, {}, "different settings"),
        ({"poll": "B"}, {}, "different poll commands"),
        ({"input": "mqtt://127.0.0.1/#"}, {"output": {"mqtt": "mqtt://127.0.0.1"}}, "our events"),
        ({}, {"output": {"mqtt": "mqtt://127.0.0.1/a/#"}}, "output: nothing can be published"),
        ({}, {"output": {"home_assistant": True}}, "output: the broker is missing"),
        ({}, {"http": {"listen": "localhost"}}, "http.listen: not an address"),
        ({}, {"retention": {"samples_days": 0}}, "retention.samples_days: must be greater"),
    ],
)
def test_parts_that_clash_are_refused(tmp_path, second, keys, message):
    sensors = {"input": SERIAL, "poll": "A"}, {"id": "b", "input": SERIAL, **second}
    with pytest.raises(InputError, match=rf"site.toml: .*{message}"):
        load_site(write_site(tmp_path, *sensors, **keys))


@pytest.mark.parametrize(
    "sensor",
    [
        {"input": MQTT, "password": "hunter2"},
        {"input": "mqtt://pi:hunter2@127.0.0.1:x/ec"},
        {"input": "mqtt://pi:hunter2/a@127.0.0.1/ec"},
        {"input": "mqt://pi:hunter2@127.0.0.1/ec"},
        {"input": MQTT, "username": "pi", "password_env": "hunter2"},
    ],
)
def test_no_error_repeats_a_password(tmp_path, sensor):
    with pytest.raises(InputError) as raised:
        Inputs(load_site(write_site(tmp_path, sensor)).entries, identity=None)
    assert "hunter2" not in str(raised.value)


def test_a_password_in_a_url_is_used_but_never_shown(tmp_path):
    url = "mqtt://app%40ttn:hunter2%2F@127.0.0.1/v3/app@ttn/up"
    site = load_site(write_site(tmp_path, {"input": url}, output={"mqtt": url}))
    broker, topic = site.entries[0].locate()
    assert (broker.options.username, broker.url_password) == ("app@ttn", "hunter2/")
    assert topic == "v3/app@ttn/up"
    assert "hunter2" not in f"{site!r} {broker!r} {Inputs(site.entries, identity=None).status()}"


def test_a_wildcard_sensor_is_found_again_from_its_id(tmp_path):
    north = {"id": "north", "input": "mqtt://127.0.0.1/n/+", "rate": 0.1}
    rest = {"id": None, "input": WILD, "network_sensor": "at-{sensor}"}
    site = load_site(write_site(tmp_path, rest, north))
    assert site.fixed_sensors == []
    assert (site.sensor("north-7").rate, site.sensor("north-7").silence_timeout) == (0.1, 100)
    assert (site.sensor("7").rate, site.sensor("7").network_sensor) == (2, "at-7")


@pytest.mark.parametrize(
    ("listen", "address"), [(9000, ("127.0.0.1", 9000)), ("[::1]:80", ("::1", 80)), ("off", None)]
)
def test_listen(tmp_path, listen, address):
    site = load_site(write_site(tmp_path, {"input": MQTT}, http={"listen": listen}))
    assert site.http.address == address


def test_the_manual_names_every_key_and_its_examples_load(tmp_path):
    manual = "".join((DOCS / page).read_text() for page in ("site-file.md", "sensors.md"))
    for key in [*SiteFile.model_fields, *SensorEntry.model_fields]:
        assert re.search(rf"`\[*{key}\]*`", manual), key
    for network in "village.toml", "town.toml":
        (tmp_path / network).write_text(VILLAGE.with_name(network).read_text())
    examples = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert examples
    for text in examples:
        start = "" if text.startswith("network") else 'network = "village.toml"\n'
        (tmp_path / "site.toml").write_text(start + text)
        assert load_site(tmp_path / "site.toml").entries
