"""EGI's and BioSemi's nets, whose electrodes are numbered and whose places MNE ships."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import mne
import numpy as np

from megabnapp.channel_names import ChannelLabel
from megabnapp.recording import Channel

EGI = r"(?i)\begi\b|gsn|geodesic|hydrocel|magstim|philips"
EGI_NETS = {32: "32", 64: "65_1.0", 128: "129", 256: "257"}  # by size; the last is the vertex
VERTEX = ("VREF", "VERTEX")
BUNDLE = 32  # electrodes on each of BioSemi's ribbons


@dataclass(frozen=True)
class Net:
    """`places` go by site, in metres, with x to the right. `sites` are other names for sites.

    It `is_stated` if the sidecar names its maker, and is otherwise known by its channels' names.
    """

    name: str
    places: dict[str, np.ndarray]
    is_stated: bool
    sites: dict[str, str] = field(default_factory=dict)

    @property
    def has_standard_names(self) -> bool:
        """Whether its electrodes are at places of the 10-05 system."""
        return all(ChannelLabel(site, None).standard for site in self.places)

    def site(self, site: str) -> str:
        """A site by the net's own name for it."""
        return self.sites.get(site, site)

    def relabelled(self, channel: Channel) -> Channel:
        """The channel with the net's own names for its site and its reference."""
        reference = channel.label.reference and self.site(channel.label.reference)
        return replace(channel, label=ChannelLabel(self.site(channel.label.site), reference))


def is_bundled(channels: list[Channel]) -> bool:
    """Whether the names count electrodes by bundle, as BioSemi's do, so that C3 is not C3."""
    return {"A5", "A6", "A7"} <= {one.label.site for one in channels}


def find_net(channels: list[Channel], description: Mapping[str, object]) -> Net | None:
    """The stock net that the channels' names are of, unless the sidecar names another cap."""
    keys = ("CapManufacturer", "CapManufacturersModelName", "EEGPlacementScheme", "Manufacturer")
    cap, model, scheme, maker = (str(description.get(key, "n/a")) for key in keys)
    text = " ".join([cap, model, scheme, maker])
    net = _biosemi(channels, text) if is_bundled(channels) else _egi(channels, text)
    is_theirs = re.search(f"{EGI}|biosemi|electro.?cap", f"{cap} {model}")
    return net if is_theirs or cap.lower() in ("n/a", "") else None


def _egi(channels: list[Channel], text: str) -> Net | None:
    numbered = [one for one in channels if re.fullmatch(r"E\d+", one.label.site)]
    highest = max((int(one.label.site[1:]) for one in numbered), default=0)
    size = next((size for size in EGI_NETS if 0.9 * size <= highest <= size + 1), None)
    is_stated = bool(re.search(EGI, text))
    has_vertex = any(one.label.site in VERTEX for one in channels)
    is_named = has_vertex or any(re.search(r"E\d", one.name) for one in numbered)
    if size is None or len(numbered) < size / 2 or not (is_stated or is_named):
        return None
    name = f"GSN-HydroCel-{EGI_NETS[size]}"
    return Net(name, _stock(name), is_stated, dict.fromkeys((*VERTEX, f"E{size + 1}"), "CZ"))


def _biosemi(channels: list[Channel], text: str) -> Net | None:
    bundled = (re.fullmatch(r"([A-H])(\d+)", one.label.site) for one in channels)
    size = max(BUNDLE * (ord(one[1]) - ord("A")) + int(one[2]) for one in bundled if one)
    size = 16 if size <= 16 else -(-size // BUNDLE) * BUNDLE
    name = f"biosemi{size}"
    if name not in mne.channels.get_builtin_montages():
        return None
    places = _stock(name)
    numbers = [f"{chr(ord('A') + n // BUNDLE)}{n % BUNDLE + 1}" for n in range(size)]
    # The smaller caps have 10-10 names, in the order of the ribbons.
    return Net(name, places, "biosemi" in text.lower(), dict(zip(numbers, places, strict=True)))


def _stock(name: str) -> dict[str, np.ndarray]:
    montage = mne.channels.transform_to_head(mne.channels.make_standard_montage(name))
    places = montage.get_positions()["ch_pos"]
    return {ChannelLabel.of(label).site: place for label, place in places.items()}
