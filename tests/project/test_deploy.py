"""The files in deploy/, each with its real tool where that runs without root or a daemon."""

import getpass
import json
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from paho.mqtt.client import CallbackAPIVersion, Client
from prometheus_client.parser import text_string_to_metric_families

from streamloc.data import VILLAGE
from streamloc.service.metrics import Metrics
from streamloc.service.site import load_site
from streamloc.service.status import Status
from tests.service.harness import TOPIC, Installation, Stream, by_id, get
from tests.support.mosquitto import Mosquitto, Peer
from tests.support.waiting import wait_until

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
UNIT = (DEPLOY / "systemd/streamloc.service").read_text()
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
RULES = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]
DASHBOARD = json.loads((DEPLOY / "grafana/dashboard.json").read_text())
PANEL_QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
USERS = {user: f"{user}'s secret" for user in ("streamloc", "outlet", "reader")}


def run(tool, *arguments):
    if shutil.which(tool) is None:
        pytest.skip(f"{tool} is not installed")
    return subprocess.run([tool, *arguments], capture_output=True, text=True, timeout=120)


def unit_value(key):
    return re.search(rf"^{key}=(.*)$", UNIT, re.MULTILINE)[1]


def replaced(text, **changes):
    for old, new in changes.values():
        assert old in text
        text = text.replace(old, str(new))
    return text


class Login(Peer):
    def __init__(self, broker, user):
        super().__init__(broker.port)
        self.user = user

    def prepare(self, client):
        client.username_pw_set(self.user, USERS[self.user])


@pytest.fixture
def broker(tmp_path):
    """Our drop-in files, under the settings of Debian's own mosquitto.conf."""
    broker = Mosquitto(tmp_path, users=USERS)
    folder = broker.folder
    (folder / "conf.d").mkdir()
    (folder / "passwords").rename(folder / "streamloc.passwords")
    shutil.copy(DEPLOY / "mosquitto/streamloc.acl", folder)
    for name, change in (
        ("streamloc.conf", ("/etc/mosquitto", folder)),
        ("listener.conf", ("listener 1883 127.0.0.1", f"listener {broker.port} 127.0.0.1")),
    ):
        text = (DEPLOY / "mosquitto" / name).read_text()
        (folder / "conf.d" / name).write_text(replaced(text, only=change))
    (folder / "mosquitto.conf").write_text(
        f"user {getpass.getuser()}\npersistence true\npersistence_location {folder}/\n"
        f"include_dir {folder}/conf.d\n"
    )
    with broker:
        yield broker


@pytest.fixture
def site(tmp_path, broker):
    """The example site file, with only its ports and its state folder moved."""
    site = Installation(tmp_path / "etc", {"input": broker.url(TOPIC)})
    shutil.copy(VILLAGE, site.folder / "network.toml")
    (site.folder / "mqtt-password").write_text(USERS["streamloc"] + "\n")
    site.file.write_text(
        replaced(
            (DEPLOY / "site.toml").read_text(),
            broker=(":1883", f":{broker.port}"),
            http=(":9464", f":{site.port}"),
            state=(f"/var/lib/{unit_value('StateDirectory')}", "state"),
        )
    )
    return site


def verify_unit(folder, text):
    program = unit_value("ExecStart").split()[0]
    (folder / "streamloc.service").write_text(text.replace(program, sys.executable))
    result = run("systemd-analyze", "verify", "--man=no", folder / "streamloc.service")
    # It exits 0 on an unknown key, and also remarks on the machine's own units.
    return result.returncode, [line for line in result.stderr.splitlines() if "streamloc" in line]


def test_systemd_has_no_remark_on_the_unit(tmp_path):
    assert verify_unit(tmp_path, UNIT) == (0, [])
    _, remarks = verify_unit(tmp_path, UNIT.replace("WatchdogSec", "WatchdogSecs"))
    assert "WatchdogSecs" in "".join(remarks)


def test_the_unit_is_hardened():
    if "--offline" not in run("systemd-analyze", "--help").stdout:
        pytest.skip("this systemd cannot rate a unit file")
    path = DEPLOY / "systemd/streamloc.service"
    result = run("systemd-analyze", "security", "--offline=true", "--threshold=25", path)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_unit_may_open_the_port_that_udev_names(tmp_path):
    (rule,) = re.findall(r"^[^#\n].*", (DEPLOY / "udev/70-streamloc.rules").read_text(), re.M)
    keys = dict(re.fullmatch(r'([\w{}]+)[=+]?="([^"]*)"', k).groups() for k in rule.split(", "))
    assert keys["GROUP"] == unit_value("SupplementaryGroups")
    assert "DeviceAllow=char-ttyUSB rw" in UNIT
    assert not re.search(r"^Private(Devices|Users)=", UNIT, re.MULTILINE)

    # The example's serial line, put in as its comment says.
    text = (DEPLOY / "site.toml").read_text()
    text = re.sub(r"^input = .*\n.*\n.*\n#.*\n# ", "", text, flags=re.MULTILINE)
    (tmp_path / "site.toml").write_text(text)
    shutil.copy(VILLAGE, tmp_path / "network.toml")
    (entry,) = load_site(tmp_path / "site.toml").entries
    assert entry.input.startswith(f"serial:///dev/{keys['SYMLINK']}?")


def test_the_example_site_logs_in_and_the_queue_outlasts_both_being_down(broker, site):
    stream = Stream(count=3)
    assert len(stream) > 1500  # mosquitto's own limit is 1,000
    with site.on_thread():
        wait_until(lambda: site.health()[0] == 200, site.health)
    Login(broker, "outlet").publish(TOPIC, stream.payloads)
    broker.restart()
    expected = stream.events()
    with Login(broker, "reader").subscription("streamloc/+/events") as messages, site.on_thread():
        wait_until(lambda: len(by_id(messages)) >= len(expected), "the events")
    assert by_id(messages) == expected


@pytest.mark.parametrize("login", [(None, None), ("streamloc", "wrong")])
def test_the_broker_refuses_strangers(broker, login):
    answers = []
    client = Client(CallbackAPIVersion.VERSION2)
    client.username_pw_set(*login)
    client.on_connect = lambda _client, _data, _flags, reason, _more: answers.append(str(reason))
    client.connect("127.0.0.1", broker.port)
    wait_until(lambda: (client.loop(0.1), answers)[1], "the broker's answer")
    assert answers == ["Not authorized"]


def test_each_login_keeps_to_its_topics(broker):
    service, sensor, reader = (Login(broker, user) for user in USERS)
    events = "streamloc/outlet/events"
    with service.subscription("#") as samples, reader.subscription("#") as reports:
        sensor.publish_each([(events, "forged"), ("sewer/other/ec", "forged")])
        reader.publish_each([(events, "forged"), (TOPIC, "forged")])
        sensor.publish(TOPIC, ["sample"])
        service.publish(events, ["event"])
        wait_until(lambda: samples and reports, "the permitted messages")
    assert [message.payload for message in samples + reports] == [b"sample", b"event"]


def test_prometheus_takes_the_configuration_and_every_alert_passes_its_test():
    tests = DEPLOY / "prometheus/alerts_test.yml"
    for arguments in (
        ("check", "config", DEPLOY / "prometheus/prometheus.yml"),
        ("test", "rules", tests),
    ):
        result = run("promtool", *arguments)
        assert result.returncode == 0, result.stdout + result.stderr
    cases = [
        c for test in yaml.safe_load(tests.read_text())["tests"] for c in test["alert_rule_test"]
    ]
    fired = {case["alertname"] for case in cases if case.get("exp_alerts")}
    assert fired == {rule["alert"] for rule in RULES}


def test_the_dashboards_queries_are_promql(tmp_path):
    queries = [re.sub(r"\$__\w+", "5m", query) for query in PANEL_QUERIES]
    rules = [{"record": f"panel{n}", "expr": query} for n, query in enumerate(queries)]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    result = run("promtool", "check", "rules", tmp_path / "rules.yml")
    assert result.returncode == 0, result.stdout + result.stderr
    variables = {variable["name"] for variable in DASHBOARD["templating"]["list"]}
    assert set(re.findall(r"\$\{?([a-z]+)", json.dumps(DASHBOARD))) == variables


@pytest.mark.skipif(sys.platform != "linux", reason="the process metrics come from /proc")
def test_rules_and_dashboard_name_only_what_the_service_exports(broker, site):
    with site.on_thread():
        Login(broker, "outlet").publish(TOPIC, [*Stream(count=1).payloads, "garbage"])
        site.wait_metric("rejected_total", 1)
        site.wait_metric("events_total", 1)
        text = get(f"{site.url}/metrics")[2]
    text += Metrics(lambda: Status(kafka_connected=True)).render().decode()  # as a fleet's role
    exported = {}
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            exported.setdefault(sample.name, set()).update(sample.labels.items())

    variables = [variable["query"] for variable in DASHBOARD["templating"]["list"]]
    queries = " ".join([rule["expr"] for rule in RULES] + PANEL_QUERIES + variables)
    selectors = re.findall(r"\b((?:streamloc|process)_\w+)(\{.*?\})?", queries)
    assert len(selectors) > len(RULES)
    for metric, matchers in selectors:
        assert metric in exported
        for label, values in re.findall(r'(\w+)[=!]~?"(.*?)"', matchers):
            assert label in {"job", "instance", *dict(exported[metric])}, metric
            if label in ("state", "kind"):
                assert {(label, value) for value in values.split("|")} <= exported[metric]


def test_compose_publishes_on_loopback_and_mounts_files_that_exist():
    for service in COMPOSE["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        for volume in service["volumes"]:
            source = re.sub(r"\$\{\w+:-(.*?)\}", r"\1", volume).split(":")[0]
            assert source in COMPOSE["volumes"] or (DEPLOY / source).is_file()


def test_the_containers_site_file_fits_the_compose_file(tmp_path):
    shutil.copy(VILLAGE, tmp_path / "network.toml")
    site = load_site(shutil.copy(DEPLOY / "docker/site.toml", tmp_path))
    service, broker = COMPOSE["services"]["streamloc"], COMPOSE["services"][site.output.broker.host]
    assert f"state:{site.state_dir}" in service["volumes"]
    assert service["ports"][0].endswith(f":{site.http.address[1]}")
    for login in site.output, *site.entries:
        assert (
            service["environment"][login.password_env] == broker["environment"][login.password_env]
        )
    script = (DEPLOY / "docker/start-broker.sh").read_text()
    logins = dict(re.findall(r'^mosquitto_passwd .* (\w+) "\$(\w+)"$', script, re.MULTILINE))
    assert logins.keys() == USERS.keys()
    assert set(logins.values()) == broker["environment"].keys()


def test_the_image_is_given_what_the_wheel_needs_and_nothing_else():
    pyproject = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = pyproject["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    lines = re.findall(r"^[^#\n].*", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    kept = {path.name for line in lines if line[0] == "!" for path in ROOT.glob(line[1:])}
    assert lines[0] == "*"
    assert kept == {"pyproject.toml", "LICENSE", pyproject["project"]["readme"], *packages}
