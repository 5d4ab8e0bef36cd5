"""The abnormality recipe in MNE alone: ``mne_baselines.py {floor,plain,tuned} FOLDER``.

Both baselines are handed the coregistration, the inner skull, the annotation and the epoch, all
of which megabnapp has to work out for itself.
"""

import sys
from pathlib import Path

import mne
import numpy as np

kind, folder = sys.argv[1], Path(sys.argv[2])
mne.set_log_level("error")
raw = mne.io.read_raw_fif(next(folder.glob("bids/sub-01/meg/*_meg.fif")), preload=True)
if kind == "floor":
    sys.exit()
tuned, subjects = kind == "tuned", folder / "subjects"
start = int((folder / "epoch.txt").read_text())

if tuned:
    raw.resample(600, method="polyphase")
else:
    raw.resample(600)
raw.filter(1, 100, picks="all").notch_filter(50, picks="all")

ica = mne.preprocessing.ICA(40, max_iter=100 if tuned else 300, random_state=0)
ica.fit(raw, decim=3 if tuned else None)
if tuned:
    raw.crop(start, start + 70)
ica.apply(raw, exclude=ica.find_bads_ecg(raw)[0] + ica.find_bads_eog(raw)[0])
if not tuned:
    raw.crop(start, start + 70)
raw.pick("meg")

space = mne.setup_source_space("one", "ico5", subjects_dir=subjects, add_dist=False)
trans = mne.read_trans(folder / "one-trans.fif")
if tuned:
    skull = mne.read_surface(subjects / "one/bem/inner_skull.surf")[0] / 1000
    centre = mne.transforms.apply_trans(
        mne.transforms.invert_transform(trans), (skull.min(0) + skull.max(0)) / 2
    )
    model = mne.make_sphere_model(centre, None)
else:
    model = mne.make_bem_solution(mne.make_bem_model("one", None, [0.3], subjects))
forward = mne.make_forward_solution(raw.info, trans, space, model, eeg=False)
noise = mne.make_ad_hoc_cov(raw.info)
inverse = mne.minimum_norm.make_inverse_operator(raw.info, forward, noise, fixed=True, depth=None)
labels = [
    label
    for label in mne.read_labels_from_annot("one", "lausanne", subjects_dir=subjects)
    if "unknown" not in label.name
]

if tuned:  # the inverse of the identity is a kernel, and no source time series is needed
    identity = mne.minimum_norm.apply_inverse(
        mne.EvokedArray(np.eye(len(raw.ch_names)), raw.info), inverse, 1 / 9, "sLORETA"
    )
    signals = (
        mne.extract_label_time_course(identity, labels, inverse["src"], "mean_flip")
        @ raw.get_data()
    )
else:
    estimate = mne.minimum_norm.apply_inverse_raw(raw, inverse, 1 / 9, "sLORETA")
    signals = mne.extract_label_time_course(estimate, labels, inverse["src"], "mean_flip")

density, freqs = mne.time_frequency.psd_array_welch(signals, 600, 1, 80, 1200, 600, window="hann")
density[:, np.abs(freqs - 50) <= 2.5] = 0
edges = (1, 4), (4, 8), (8, 13), (13, 30), (30, 80)
power = np.column_stack(
    [density[:, (freqs >= low) & (freqs < high)].sum(axis=1) for low, high in edges]
)
np.savez(
    folder / f"{kind}.npz",
    shares=power / power.sum(axis=1, keepdims=True),
    regions=[label.name for label in labels],
)
