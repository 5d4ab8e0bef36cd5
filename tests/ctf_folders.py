"""Write signals into a CTF folder that has a real header."""

import shutil
import struct

import mne
import numpy as np
from scipy.spatial.transform import Rotation

N_CHANNELS = 304


def write_ctf(data, folder, raw, trials=1, clock=None):
    """Store a simulated recording as `folder`, with the coils where its fiducials are."""
    folder.mkdir(parents=True)
    for path in next(data.glob("ctf/*.ds")).glob("ABAB*"):
        shutil.copyfile(path, folder / (folder.stem + path.suffix))
    res4, meg4, hc = (folder / (folder.stem + end) for end in (".res4", ".meg4", ".hc"))
    n, sfreq, header = raw.n_times, raw.info["sfreq"], bytearray(res4.read_bytes())
    struct.pack_into(
        ">ih2xddh2xi", header, 1288, n // trials, N_CHANNELS, sfreq, n / sfreq, trials, 0
    )
    res4.write_bytes(header)
    meg4.write_bytes(b"MEG41CP\0" + bytes(4 * N_CHANNELS * n))
    write_coils(hc, raw.info)
    info = mne.io.read_raw_ctf(folder, system_clock="ignore", verbose="error").info
    rows = dict(zip((name[:5] for name in raw.ch_names), raw.get_data(), strict=True))
    rows["SCLK0"] = 0 if clock is None else clock
    steps = np.array([channel["cal"] * channel["range"] for channel in info["chs"]])
    counts = np.zeros((N_CHANNELS, n), ">i4")
    for index, name in enumerate(info["ch_names"]):
        counts[index] = np.rint(rows.get(name[:5], 0) / steps[index])
    meg4.write_bytes(b"MEG41CP\0" + counts.reshape(N_CHANNELS, trials, -1).swapaxes(0, 1).tobytes())
    (folder / "BadChannels").write_text("MLO42\n")  # which the simulated system lacks
    return folder


def write_coils(hc, info):
    lpa, nasion, rpa = (point["r"] for point in info["dig"][:3])
    device = mne.transforms.apply_trans(
        np.linalg.inv(info["dev_head_t"]["trans"]), [nasion, lpa, rpa]
    )
    dewar = Rotation.from_euler("z", -45, degrees=True).apply(device - [0, 0, 0.19])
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
