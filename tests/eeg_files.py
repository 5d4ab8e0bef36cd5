"""EEG written as clinical systems and other toolboxes write it."""

import struct
from datetime import UTC, datetime, timedelta

import h5py
import mffpy
import mne
import numpy as np
from mffpy.bin_writer import BinWriter
from scipy.io import savemat
from scipy.spatial.distance import cdist

from megabnapp.channel_names import standard_places
from megabnapp.simulation.head import TEN_TWENTY

MICROMED_ZONES = (
    "ORDER,LABCOD,NOTE,FLAGS,TRONCA,IMPED_B,IMPED_E,MONTAGE,COMPRESS,AVERAGE,HISTORY,DVIDEO,"
    "EVENT A,EVENT B,TRIGGER"
)


def write_edf(
    path,
    names,
    signals,
    unit="uV",
    starts=None,
    note=b"",
    filters="",
    who="X X X X",
    marks=(),
    began="17.03.21 00.00.00",
    about="Startdate X X X X",
    nul=b"\0",
):
    """`signals` are in µV, in records of a second. With `starts` it is discontinuous EDF+.

    `unit` and `filters` are one text, or a list with one for each signal. `marks` are onsets,
    durations and labels. `nul` ends each timed text, but for Nihon Kohden.
    """
    bdf = path.suffix == ".bdf"
    width, top = (3, 2**23 - 1) if bdf else (2, 2**15 - 1)
    seconds = len(signals[0]) // 250
    texts = [b"+%d.0\x14\x14" % at + nul for at in (range(seconds) if starts is None else starts)]
    texts[0] += note
    for onset, duration, label in marks:
        lasting = f"\x15{duration}" if duration else ""
        texts[min(int(onset), seconds - 1)] += (
            f"+{onset:.3f}{lasting}\x14{label}\x14".encode() + nul
        )
    counts = [len(signal) // seconds for signal in signals] + [max(60, *map(len, texts))]
    n = len(counts)

    def fields(values, size):
        return b"".join(str(value).ljust(size).encode("latin-1") for value in values)

    kind = "BDF" if bdf else "EDF"
    header = (b"\xffBIOSEMI" if bdf else fields("0", 8)) + fields([who, about], 80)
    header += fields([*began.split(), 256 * (n + 1)], 8)
    header += fields([kind + ("+C" if starts is None else "+D")], 44)
    header += fields([seconds, 1], 8) + fields([n], 4)
    header += fields([*names, f"{kind} Annotations"], 16) + fields([""] * n, 80)
    header += fields([*np.broadcast_to(unit, n - 1), ""], 8)
    header += b"".join(fields([value] * n, 8) for value in (-2000, 2000, -top, top))
    header += (
        fields([*np.broadcast_to(filters, n - 1), ""], 80)
        + fields(counts, 8)
        + fields([""] * n, 32)
    )
    records = []
    for second in range(seconds):
        for signal, count in zip(signals, counts, strict=False):
            digits = np.rint(signal[second * count : (second + 1) * count] * top / 2000).astype(
                "<i4"
            )
            records.append(digits.view(np.uint8).reshape(-1, 4)[:, :width].tobytes())
        records.append(texts[second].ljust(counts[-1] * width, b"\0"))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(header + b"".join(records))


def write_eeglab(path, names, signals, boundary=None, events=(), **texts):
    """`signals` are (channels, samples) or (channels, samples, trials)."""
    events = [*events, *([("boundary", boundary * 250.0, 500.0)] if boundary else [])]
    data = np.array(signals, np.float32)
    content = {
        "data": data,
        "nbchan": float(len(names)),
        "pnts": float(data.shape[1]),
        "trials": float(data[0, 0].size),
        "srate": 250.0,
        "xmin": 0.0,
        "xmax": (data.shape[1] - 1) / 250,
        "chanlocs": np.rec.fromarrays([names], names=["labels"]),
        "event": np.array(events, [("type", object), ("latency", float), ("duration", float)]),
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    savemat(path, {"EEG": content | texts}, appendmat=False)


def write_eeglab_73(path, names, signals):
    """As MATLAB's version 7.3, which is HDF5 with every array transposed."""

    def put(group, name, value):
        is_text = isinstance(value, str)
        array = np.array(list(map(ord, value)), "u2") if is_text else np.array(value, float)
        made = group.create_dataset(name, data=np.atleast_2d(array).T)
        made.attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
        return made.ref

    with h5py.File(path, "w", userblock_size=512) as file:
        numbers = {"nbchan": len(names), "pnts": len(signals[0]), "trials": 1, "srate": 250}
        for name, value in (numbers | {"xmin": 0, "data": signals}).items():
            put(file, name, value)
        refs, locations = file.create_group("#refs#"), file.create_group("chanlocs")
        locations.attrs["MATLAB_class"] = np.bytes_("struct")
        locations["labels"] = np.array([[put(refs, name, name)] for name in names], h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_brainvision(path, names, signals, coordinates=(), marks=(), coding="utf-8", unit="µV"):
    page = {"utf-8": "UTF-8", "cp1252": "ANSI"}[coding]
    common = f"[Common Infos]\nCodepage={page}\nDataFile={path.stem}.eeg\n"
    header = (
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile={path.stem}.vmrk\n"
        f"DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels={len(names)}\n"
        "SamplingInterval=4000\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n"
    )
    header += "".join(f"Ch{n}={name},,1,{unit}\n" for n, name in enumerate(names, 1))
    header += "[Coordinates]\n" * bool(coordinates)
    header += "".join(f"Ch{n}={place}\n" for n, place in enumerate(coordinates, 1))
    marker = f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
    marker += "".join(f"Mk{n}={mark}\n" for n, mark in enumerate(marks, 1))
    path.write_text(header, coding)
    path.with_suffix(".vmrk").write_text(marker, coding)
    np.transpose(signals).astype("<f4").tofile(path.with_suffix(".eeg"))


def write_persyst(
    path,
    names,
    signals,
    patient="First=Erika\nLast=Mustermann\nBirthDate=",
    comments="5.0,0.0,0,100,Mustermann coughs",
):
    """With a pause of 280 s at 20 s. The channels are listed last first."""
    np.rint(10 * np.transpose(signals)).astype("<i2").tofile(path.with_suffix(".dat"))
    channels = "".join(reversed([f"{name}-Ref={n}\n" for n, name in enumerate(names, 1)]))
    path.write_text(
        f"[FileInfo]\nFile=D:\\EEG\\{path.stem}.dat\nFileType=Interleaved\nSamplingRate=250\n"
        f"HeaderLength=0\nCalibration=0.1\nWaveformCount={len(names)}\nDataType=0\n"
        f"[ChannelMap]\n{channels}[Patient]\n{patient}\nTestDate=2021.03.17\nTestTime=10:00:00\n"
        f"[SampleTimes]\n0=36000.0\n2500=36010.0\n5000=36300.0\n[Comments]\n{comments}\n"
    )


def write_nicolet(path, names, signals, number=4711):
    np.rint(10 * np.transpose(signals)).astype("<i2").tofile(path)
    path.with_suffix(".head").write_text(
        f"start_ts=2021-03-17 10:00:00.000\nnum_samples={len(signals[0])}\nsample_freq=250\n"
        f"conversion_factor=0.1\nnum_channels={len(names)}\nelec_names=[{','.join(names)}]\n"
        f"pat_id={number}\nadm_id=1\nrec_id=1\nduration_in_sec=40\nsample_bytes=2\n"
    )


def write_nihon_kohden(path, names, signals, marks=(), cuts=(), model="EEG-1100A V01.00", who=()):
    """A new block starts at each of `cuts`, in seconds. `who` has a name, number and birth date.

    The channels' names are in capitals, as the amplifier has them. The other files' endings are in
    the letter case of the given one.
    """

    def beside(suffix):
        return path.with_suffix(suffix if path.suffix.isupper() else suffix.lower())

    control = 0x400
    content = bytearray(0x17FE)
    content[:16] = content[129:145] = model.encode()
    struct.pack_into("<BI", content, 145, 1, control)
    log, patient = content[:control] + f"\x08{model}\0{chr(len(marks))}-".encode(), content[:]
    digits = np.rint(np.vstack([signals, 0 * signals[0]]).T * 65535 / 6399.902) + 32768
    content[control + 17] = len(cuts) + 1
    for number, piece in enumerate(np.split(digits.astype("<u2"), [250 * cut for cut in cuts])):
        struct.pack_into("<I", content, control + 18 + 20 * number, len(content))
        head = bytearray(39 + 10 * len(names))
        head[0], head[38], head[39::10] = 1, len(names), range(len(names))
        struct.pack_into("<HI", head, 26, 250, len(piece) // 25)
        content += head + piece.tobytes()
    path.write_bytes(content)
    listed = "".join(f"{n:04d}={name.upper()}\n" for n, name in enumerate(names))
    beside(".21E").write_text(f"[ELECTRODE]\n{listed}")
    for at, _, label in marks:
        entry = label.encode().ljust(20, b"\0")[:20] + f"00{at // 60:02d}{at % 60:02d}".encode()
        log += entry.ljust(45, b"\0")
    beside(".LOG").write_bytes(log)
    for at, text in zip((0x40, 0x62E, 0x604, 0x660), ("20210317100000", *who), strict=False):
        patient[at : at + len(text)] = text.encode()
    beside(".PNT").write_bytes(patient)


def write_micromed(path, names, signals, marks=(), name=("", ""), born=(0, 0, 0), pause=None):
    """Of header type 4. `pause` has the second at which it stops, and for how long."""
    zones = dict.fromkeys(MICROMED_ZONES.split(","), bytes(816))
    zones["ORDER"] = np.arange(len(names), dtype="<u2").tobytes()
    ranges = struct.pack("<5ih8xH", 0, 65535, 32768, -3200, 3200, 0, 1)
    zones["LABCOD"] = b"".join(
        struct.pack("<2x6s6s", one.encode(), b"G2") + ranges.ljust(114, b"\0") for one in names
    )
    notes = (struct.pack("<I40s", round(250 * at), label.encode()) for at, _, label in marks)
    zones["NOTE"] = b"".join(notes) + bytes(44)
    if pause:
        zones["TRONCA"] = struct.pack("<4I", 1, 0, 1 + 250 * sum(pause), 250 * pause[0]) + bytes(
            800
        )
    content = bytearray(640)
    struct.pack_into("<22s20s3B", content, 64, *(one.encode() for one in name), *born)
    for number, (zone, held) in enumerate(zones.items()):
        struct.pack_into(
            "<8sII", content, 176 + 16 * number, zone.ljust(8).encode(), len(content), len(held)
        )
        content += held
    struct.pack_into(
        "<6B4xI4H", content, 128, 17, 3, 121, 10, 0, 0, len(content), len(names), 0, 250, 2
    )
    content[175] = 4
    path.write_bytes(
        content + np.rint(np.transpose(signals) * 10.24 + 32768).astype("<u2").tobytes()
    )


def write_curry(path, names, signals, marks=()):
    """All the `marks` are of one type."""

    def listed(name, rows):
        return f"\n{name} START\n{name} END\n\n{name} START_LIST\n{rows}\n{name} END_LIST\n"

    np.transpose(signals).astype("<f4").tofile(path)
    places = (standard_places()[name] * [-1, -1, 1] + [0, -17, 40] for name in names)
    path.with_suffix(".cdt.dpa").write_text(
        f"DATA_PARAMETERS START\nNumSamples = {len(signals[0])}\nNumChannels = {len(names)}\n"
        "NumTrials = 1\nSampleFreqHz = 250\nSampleTimeUsec = 4000\nTriggerOffsetUsec = 0\n"
        "DataFormat = FLOAT\nDataSampOrder = SAMP\nStartYear = 2021\nStartMonth = 3\n"
        "StartDay = 17\nStartHour = 9\nStartMin = 0\nStartSec = 0\nStartMillisec = 0\n"
        "DataByteOrder = INTEL\nAmplifierInfo = none\nDATA_PARAMETERS END\n\n"
        f"DEVICE_PARAMETERS START\nDataUnit = uV\nNumChanThisGroup = {len(names)}\n"
        "DEVICE_PARAMETERS END\n"
        + listed("LABELS", "\n".join(names))
        + listed("SENSORS", "\n".join("\t".join(map(str, place)) for place in places))
        + listed("IMPEDANCE_VALUES", "\t".join(["5"] * len(names)))
    )
    rows = [
        f"{250 * at}\t0\t7\t-1\t{250 * at}\t{250 * (at + length)}\t0\t0\t0\t0\t0"
        for at, length, _ in marks
    ]
    remarks = "\n".join(label for *_, label in marks)
    if marks:
        path.with_suffix(".cdt.cef").write_text(
            listed("NUMBER_LIST", "\n".join(rows)) + listed("REMARK_LIST", remarks)
        )


def write_egi(path, signals, marks=(), who=None):
    """An MFF folder of the net with 128 electrodes and its reference."""
    writer = mffpy.Writer(str(path))
    began = datetime(2021, 3, 17, 10, 0, 0, 1000, UTC)
    writer.addxml("fileInfo", recordTime=began)
    events = [
        {
            "beginTime": began + timedelta(seconds=at),
            "duration": 10**6 * length,
            "code": "ev01",
            "label": label,
        }
        for at, length, label in marks
    ]
    if events:
        writer.addxml(
            "eventTrack", filename="Events_User.xml", name="User", trackType="EVNT", events=events
        )
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 128 1.0")
    samples = BinWriter(250)
    samples.add_block(np.array(signals, np.float32))
    writer.addbin(samples)
    writer.write()
    if who:
        fields = (
            f'<field><name>{key}</name><data dataType="string">{who[key]}</data></field>'
            for key in who
        )
        (path / "subject.xml").write_text(
            f'<patient xmlns="http://www.egi.com/subject_mff"><fields>{"".join(fields)}</fields></patient>'
        )


def stock_net(name):
    """Its names, and its places in metres with x to the right."""
    montage = mne.channels.transform_to_head(mne.channels.make_standard_montage(name))
    places = montage.get_positions()["ch_pos"]
    return list(places), np.array(list(places.values()))


def spread(microvolts, places):
    """The 10-20 electrodes' signals interpolated to other places, with some noise of their own."""
    names, known = stock_net("fsaverage_1005")
    known = known[[names.index(name) for name in TEN_TWENTY.split()]]
    weights = np.exp(-(cdist(places, known) ** 2) / (2 * 0.03**2))
    dense = weights / weights.sum(axis=1, keepdims=True) @ microvolts
    return dense + np.random.default_rng(0).normal(0, 1, dense.shape)
