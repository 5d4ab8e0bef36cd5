"""Write KIT's recordings and markers, and the Polhemus files that go with them."""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mne.transforms import als_ras_trans

from megabnapp.anatomy.geometry import transform, unit

N_BLOCKS = 30
SYSTEM, CHANNELS, CALIBRATION, AMPLIFIER, ACQUISITION, SAMPLES = 1, 4, 5, 7, 8, 9
COREGISTRATION, DIGITIZATION = 12, 26
GRADIOMETER, TRIGGER, N_TRIGGERS = 2, -1, 8
TESLA_PER_COUNT = 1e-15
TO_ALS = np.linalg.inv(als_ras_trans)  # KIT has x to the nose and y to the left


@dataclass(frozen=True)
class KitFiles:
    """A recording with no head position, its side files, and one with a position inside it."""

    con: Path
    mrk: Path
    elp: Path
    hsp: Path
    positioned: Path


def real_kit(data):
    ends = ("_2sec.con", ".mrk", ".elp", ".hsp")
    return KitFiles(
        *(data / "kit" / f"MQKIT_125{end}" for end in ends), next(data.glob("kit/Example*.con"))
    )


def write_kit(folder, head, readings, rng, error_mm=0.5):
    """The files of a simulated head, whose markers are measured `error_mm` off per axis."""
    files = KitFiles(*(folder / name for name in ("a.con", "a.mrk", "a.elp", "a.hsp", "b.con")))
    lpa, nasion, rpa = transform(head.to_head, head.fiducials_mm)
    scalp = transform(head.to_head, head.scalp.vertices)
    near = np.array([lpa, rpa, nasion, nasion, nasion]) + 0.01 * np.array(
        [[0, 1, 1], [0, 1, 1], [0, 0, 4], [-4, 0, 4], [4, 0, 4]]
    )
    coils = scalp[np.linalg.norm(scalp - near[:, None], axis=2).argmin(axis=1)]
    markers = transform(TO_ALS @ np.linalg.inv(head.info["dev_head_t"]["trans"]), coils)
    markers += rng.normal(0, error_mm / 1000, markers.shape)

    # The digitiser's origin is midway between the ears, and its x runs through the nasion.
    origin = (lpa + rpa) / 2
    forward = unit(nasion - origin)
    axes = np.array([forward, np.cross([0, 0, 1], forward), [0, 0, 1]])
    marks, coils, shape = (
        (points - origin) @ axes.T
        for points in (np.array([nasion, lpa, rpa]), coils, scalp[scalp[:, 2] > 0][::5])
    )
    fiducials = f"//Position of fiducials X+, Y+, Y- on the subject\n{rows(marks, '%F')}"
    probes = "".join(f"%S\t4000\n%N\t{n}\n{rows([coil])}" for n, coil in enumerate(coils))
    files.elp.write_text(f"3\t2\n//Probe file\n{fiducials}{probes}")
    files.hsp.write_text(
        f"3\t200\n//Shape file\n{fiducials}//Rows and columns\n{len(shape)}\t3\n{rows(shape)}"
    )

    matched = {COREGISTRATION: [coregistration(markers)]}
    names = [b"fidnz", b"fidt9", b"fidt10", *(b"hpi_%d" % n for n in range(1, 6))]
    digitized = [
        struct.pack("<8s3d", name, *point)
        for name, point in zip(names + [b""] * len(shape), [*marks, *coils, *shape], strict=True)
    ]
    recorded = recording(head.info, readings)
    files.mrk.write_bytes(container(matched))
    files.con.write_bytes(container(recorded))
    files.positioned.write_bytes(container(recorded | matched | {DIGITIZATION: digitized}))
    return files


def rows(points, *lead):
    return "".join("\t".join([*lead, *(f"{x:.6f}" for x in point)]) + "\n" for point in points)


def container(blocks):
    """A directory of blocks and then the blocks, each a list of records of one size."""
    directory, body = [struct.pack("<I3i", 0, 16, N_BLOCKS, N_BLOCKS)], b""
    for index in range(1, N_BLOCKS):
        records = blocks.get(index, [])
        size, count = len(records[0]) if records else 0, len(records)
        directory.append(struct.pack("<I3i", 16 * N_BLOCKS + len(body), size, count, count))
        body += b"".join(records)
    return b"".join(directory) + body


def coregistration(markers):
    """Done, two unused transforms, and the markers as measured by the MEG but not on an MRI."""
    points = b"".join(struct.pack("<4i24x3d", 0, 0, 0, 1, *marker) for marker in markers)
    return struct.pack("<i256xi", 1, len(markers)) + points + bytes(256)


def recording(info, readings):
    """The blocks of axial gradiometers where `info` has its sensors, and of silent triggers."""
    sensors = []
    for channel in info["chs"]:
        place, (x, y, z) = transform(TO_ALS, channel["loc"].reshape(4, 3)[[0, 3]])
        angles = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
        sensors.append(struct.pack("<i5d28x", GRADIOMETER, *place, *angles))
    channels = sensors + [struct.pack("<2i64x", TRIGGER, n) for n in range(N_TRIGGERS)]
    counts = np.pad(np.rint(readings / TESLA_PER_COUNT), [(0, N_TRIGGERS), (0, 0)]).astype("<i2")
    range_v, bits, n = 10.0, 16, readings.shape[1]
    system = struct.pack("<3i128s128xi256x", 2, 4, 0, b"generated", len(channels))  # V2R004
    return {
        SYSTEM: [system + struct.pack("<188xd3i", range_v, 0, bits, bits)],
        CHANNELS: channels,
        CALIBRATION: [struct.pack("<2d", 0, TESLA_PER_COUNT * 2**bits / range_v)] * len(channels),
        AMPLIFIER: [struct.pack("<i", 3 << 8)],  # no gain, and a low-pass at 100 Hz
        ACQUISITION: [struct.pack("<id2i", 1, info["sfreq"], n, n)],  # continuous
        SAMPLES: [counts.T.tobytes()],
    }
