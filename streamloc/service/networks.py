"""The networks of a site's sensors, each loaded once."""

from hashlib import sha256
from pathlib import Path

from streamloc import Detector
from streamloc.errors import InputError
from streamloc.network.file import load_network
from streamloc.network.flows import some_names
from streamloc.network.model import Network
from streamloc.service.site import PLACEHOLDER, Sensor, Site
from streamloc.tomlfile import read_text


class Networks:
    def __init__(self) -> None:
        self._by_path: dict[Path, Network] = {}
        self._by_content: dict[bytes, Network] = {}

    def load(self, path: Path) -> Network:
        if path not in self._by_path:
            content = sha256(read_text(path).encode()).digest()
            if content not in self._by_content:
                self._by_content[content] = load_network(path)
            self._by_path[path] = self._by_content[content]
        return self._by_path[path]

    def check(self, site: Site) -> None:
        """Raise for any broken network that is known before a message comes."""
        for sensor in site.fixed_sensors:
            self.place_of(sensor)
        for entry in site.entries:
            if entry.network and PLACEHOLDER not in entry.network:
                self.load(site.path.parent / entry.network)

    def place_of(self, sensor: Sensor) -> str:
        """The id that `sensor` has in its network."""
        network = self.load(sensor.network)
        names = [each.id for each in network.sensors]
        place = sensor.place_among(names)
        if place is None and len(names) > 1:
            raise InputError(
                f"{sensor.network}: has the sensors {some_names(names)}, and none is "
                f"'{sensor.id}'. Say which it is with network_sensor in the site file."
            )
        return network.sensor(place).id

    def has_incidents(self, sensor: Sensor) -> bool:
        """With one sensor, events say it all, and outlets that share a file are separate places."""
        return len(self.load(sensor.network).sensors) > 1

    def detector(self, sensor: Sensor) -> Detector:
        return Detector(
            self.load(sensor.network),
            sensor.rate,
            sensor=self.place_of(sensor),
            name=sensor.id,
            **sensor.settings.model_dump(exclude_unset=True),
        )
