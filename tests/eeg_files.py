"""EEG written as clinical systems and other toolboxes write it."""

import numpy as np
from scipy.io import savemat


def write_edf(path, names, signals, unit="uV", starts=None, note=b"", filters=""):
    """`signals` are in µV, in records of a second. With `starts` it is discontinuous EDF+."""
    bdf = path.suffix == ".bdf"
    width, top = (3, 2**23 - 1) if bdf else (2, 2**15 - 1)
    seconds = len(signals[0]) // 250
    counts = [len(signal) // seconds for signal in signals] + [60]
    n = len(counts)

    def fields(values, size):
        return b"".join(str(value).ljust(size).encode("latin-1") for value in values)

    kind = "BDF" if bdf else "EDF"
    header = (b"\xffBIOSEMI" if bdf else fields("0", 8)) + fields(
        ["X X X X", "Startdate X X X X"], 80
    )
    header += fields(["01.01.20", "00.00.00", 256 * (n + 1)], 8)
    header += fields([kind + ("+C" if starts is None else "+D")], 44)
    header += fields([seconds, 1], 8) + fields([n], 4)
    header += fields([*names, f"{kind} Annotations"], 16) + fields([""] * n, 80)
    header += fields([unit] * (n - 1) + [""], 8)
    header += b"".join(fields([value] * n, 8) for value in (-2000, 2000, -top, top))
    header += fields([filters] * n, 80) + fields(counts, 8) + fields([""] * n, 32)
    records = []
    for second in range(seconds):
        for signal, count in zip(signals, counts, strict=False):
            digits = np.rint(signal[second * count : (second + 1) * count] * top / 2000).astype(
                "<i4"
            )
            records.append(digits.view(np.uint8).reshape(-1, 4)[:, :width].tobytes())
        start = second if starts is None else starts[second]
        records.append((b"+%d\x14\x14\0" % start + note * (second == 0)).ljust(60 * width, b"\0"))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(header + b"".join(records))


def write_eeglab(path, names, signals, boundary=None):
    events = [("boundary", boundary * 250.0, 500.0)] if boundary else []
    content = {
        "data": np.array(signals, np.float32),
        "nbchan": float(len(names)),
        "pnts": float(len(signals[0])),
        "trials": 1.0,
        "srate": 250.0,
        "xmin": 0.0,
        "chanlocs": np.rec.fromarrays([names], names=["labels"]),
        "event": np.array(events, [("type", object), ("latency", float), ("duration", float)]),
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    savemat(path, {"EEG": content}, appendmat=False)
