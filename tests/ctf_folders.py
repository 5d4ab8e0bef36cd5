"""Write signals into a CTF folder, under a generated header or a real one."""

import shutil
import struct

import mne
import numpy as np
from scipy.spatial.transform import Rotation

from megabnapp.anatomy.geometry import unit

REFERENCE_MAGNETOMETER, REFERENCE_GRADIOMETER, SENSOR, TRIGGER, CLOCK = 0, 1, 5, 11, 17
COIL = np.dtype(
    {
        "names": ["place_cm", "normal"],
        "formats": [(">f8", 3), (">f8", 3)],
        "offsets": [0, 32],
        "itemsize": 80,
    }
)
CHANNEL = np.dtype(
    {
        "names": ["kind", "gain", "counts_per_unit", "n_coils", "grade", "coils"],
        "formats": [">i2", ">f8", ">f8", ">i2", ">i2", (COIL, 8)],
        "offsets": [0, 8, 16, 40, 42, 48],
        "itemsize": 1328,
    }
)
COMPENSATION = np.dtype(
    {
        "names": ["sensor", "kind", "count", "references", "weights"],
        "formats": ["S32", "S4", ">i2", ("S31", 50), (">f8", 50)],
        "offsets": [0, 32, 40, 42, 1592],
    }
)
NO_BAD_TRIALS = (
    "PATH OF DATASET:\ngenerated.ds\n\n\nNUMBER OF CLASSES:\n1\n\n\nCLASSGROUPID:\n3\nNAME:\nBAD\n"
    "COMMENT:\n\nCOLOR:\nRed\nEDITABLE:\nYes\nCLASSID:\n1\nNUMBER OF TRIALS:\n0\n"
    "LIST OF TRIALS:\nTRIAL NUMBER\n"
)


def write_ctf(data, folder, raw, trials=1, clock=None):
    """Store a simulated recording as `folder`, with the coils where its fiducials are.

    The header is the real one in `data`, or a generated one if that is None. The recording is
    taken to be at grade 3, and the references see interference that swamps any other grade.
    """
    folder.mkdir(parents=True)
    res4, meg4, hc = (folder / (folder.stem + end) for end in (".res4", ".meg4", ".hc"))
    if data is None:
        res4.write_bytes(generated_header(raw.info))
        hc.write_text(standard_coils())
        (folder / "ClassFile.cls").write_text(NO_BAD_TRIALS)
    else:
        real = next(data.glob("ctf/*.ds"))
        for path in real.glob("ABAB*"):
            shutil.copyfile(path, folder / (folder.stem + path.suffix))
        shutil.copyfile(real / "ClassFile.cls", folder / "ClassFile.cls")
    n, sfreq, header = raw.n_times, raw.info["sfreq"], bytearray(res4.read_bytes())
    (n_channels,) = struct.unpack_from(">h", header, 1292)
    struct.pack_into(
        ">ih2xddh2xi", header, 1288, n // trials, n_channels, sfreq, n / sfreq, trials, 0
    )
    res4.write_bytes(header)
    meg4.write_bytes(b"MEG41CP\0" + bytes(4 * n_channels * n))
    write_coils(hc, raw.info)
    info = mne.io.read_raw_ctf(folder, system_clock="ignore", verbose="error").info
    assert info.compensation_grade == 3
    rows = dict(zip((name[:5] for name in raw.ch_names), raw.get_data(), strict=True))
    rows["SCLK0"] = 0 if clock is None else clock
    rng = np.random.default_rng(0)
    for pick in mne.pick_types(info, meg=False, ref_meg=True):
        rows[info["ch_names"][pick][:5]] = rng.normal(0, 2e-12, n)
    steps = np.array([channel["cal"] * channel["range"] for channel in info["chs"]])
    counts = np.zeros((n_channels, n), ">i4")
    for index, name in enumerate(info["ch_names"]):
        counts[index] = np.rint(rows.get(name[:5], 0) / steps[index])
    meg4.write_bytes(b"MEG41CP\0" + counts.reshape(n_channels, trials, -1).swapaxes(0, 1).tobytes())
    (folder / "BadChannels").write_text("MLO42\n")  # which the simulated system lacks
    return folder


def generated_header(info):
    """A ``.res4`` of the sensors in `info`, MLO42, a trigger, a clock and 18 references.

    Each channel has its own gain, of either sign. The weights of grades 1 to 3 are random.
    """
    rng = np.random.default_rng(0)
    locations = {channel["ch_name"][:5]: channel["loc"] for channel in info["chs"]}
    locations["MLO42"] = (locations["MLO41"] + locations["MLO43"]) / 2
    # A row has the name, the kind, the coils' places in the device's frame and their normal.
    references = []
    for site, place in zip("GP", np.array([[0.03, 0, 0.2], [-0.03, 0.02, 0.26]]), strict=True):
        for axis, normal in enumerate(np.eye(3), 1):
            references.append((f"B{site}{axis}", REFERENCE_MAGNETOMETER, [place], normal))
            for along in range(axis, 4):
                ends = [place, place + 0.078 * np.eye(3)[along - 1]]
                references.append((f"{site}{axis}{along}", REFERENCE_GRADIOMETER, ends, normal))
    references.sort(key=lambda row: row[0])
    sensors = [
        (name, SENSOR, [loc[:3], loc[:3] + 0.05 * unit(loc[9:])], unit(loc[9:]))
        for name, loc in sorted(locations.items())
    ]
    rows = [("STIM", TRIGGER, [], None), ("SCLK01", CLOCK, [], None), *references, *sensors]
    names = np.array([f"{row[0]}-177" for row in rows], "S32")

    channels = np.zeros(len(rows), CHANNEL)
    for channel, (_, kind, places, normal) in zip(channels, rows, strict=True):
        channel["kind"], channel["n_coils"] = kind, len(places)
        channel["grade"] = 3 if kind == SENSOR else 0
        channel["gain"], channel["counts_per_unit"] = 1, 1e6 if kind == CLOCK else 1
        if places:
            sign = rng.choice([-1, 1])  # a positive gain turns the coil over
            channel["gain"], channel["counts_per_unit"] = sign * rng.uniform(2e9, 4e9), 2**20
            channel["coils"]["place_cm"][: len(places)] = 100 * to_dewar(places)
            channel["coils"]["normal"][: len(places)] = -sign * (to_dewar(normal) - to_dewar(0))

    primary = channels["kind"] == SENSOR
    tables = np.zeros((3, len(sensors)), COMPENSATION)
    for grade, table in enumerate(tables, 1):
        used = 2 + np.arange(6 * grade)
        sizes = np.where(channels["kind"][used] == REFERENCE_MAGNETOMETER, 0.005, 0.1)
        weights = sizes * rng.normal(size=(len(sensors), len(used)))
        table["sensor"], table["kind"], table["count"] = names[primary], f"G{grade}BR", len(used)
        table["references"][:, : len(used)] = names[used]
        table["weights"][:, : len(used)] = (  # from counts to counts
            weights * channels["gain"][primary, None] / channels["gain"][used]
        )

    start = bytearray(b"MEG42RS".ljust(1846, b"\0"))  # ends with the count of filters, 0
    struct.pack_into("255s255s", start, 778, b"12:00", b"01-Jan-2000")
    struct.pack_into(">h", start, 1292, len(rows))
    return b"".join(
        [
            start,
            names.tobytes(),
            channels.tobytes(),
            struct.pack(">h", tables.size),
            tables.tobytes(),
        ]
    )


def to_dewar(device):
    """From MNE's frame of the device to CTF's, in metres."""
    return Rotation.from_euler("z", -45, degrees=True).apply(device - np.array([0, 0, 0.19]))


def standard_coils():
    """A ``.hc`` with the standard places of the coils, and room for the measured ones."""
    standard = 100 * to_dewar(np.array([[0, 1, -1], [-1, 0, -1], [1, 0, -1]]) * 0.08)
    return "".join(
        f"{kind} {coil} coil position relative to {frame} (cm):\n"
        + "".join(f"\t{a} = {v:.5f}\n" for a, v in zip("xyz", point, strict=True))
        for kind, frame in (("standard", "dewar"), ("measured", "dewar"), ("measured", "head"))
        for coil, point in zip(("nasion", "left ear", "right ear"), standard, strict=True)
    )


def write_coils(hc, info):
    lpa, nasion, rpa = (point["r"] for point in info["dig"][:3])
    device = mne.transforms.apply_trans(
        np.linalg.inv(info["dev_head_t"]["trans"]), [nasion, lpa, rpa]
    )
    dewar = to_dewar(device)
    origin = dewar[1:].mean(axis=0)
    x = (dewar[0] - origin) / np.linalg.norm(dewar[0] - origin)
    z = np.cross(x, dewar[1] - dewar[2])
    z /= np.linalg.norm(z)
    head = (dewar - origin) @ np.array([x, np.cross(z, x), z]).T
    lines = hc.read_text().splitlines()
    for k, point in enumerate(100 * np.vstack([dewar, head])):
        lines[13 + 4 * k : 16 + 4 * k] = [
            f"\t{a} = {v:.5f}" for a, v in zip("xyz", point, strict=True)
        ]
    hc.write_text("\n".join(lines) + "\n")
