"""From a Raw to MNE's own plots: ``python into_mne.py FOLDER``. The EEG is simulated."""

import sys
from pathlib import Path

import mne
import numpy as np

import megabnapp

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)
mne.set_log_level("error")

# Noise, and twenty spikes from a dipole in the left temporal lobe. Read your own file here.
names = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
info = mne.create_info(names.split(), 250, "eeg").set_montage("colin27_1020")
source = mne.Dipole([0], [[-0.05, 0.02, 0.03]], [1], [[1, 0, 0]], [100])
field = mne.make_forward_dipole(source, mne.make_sphere_model("auto", "auto", info), info)[0]
times, onsets = np.arange(90 * 250) / 250, np.arange(3, 83, 4)
moment = 500e-9 * np.exp(-0.5 * ((times - onsets[:, None]) / 0.015) ** 2).sum(axis=0)
background = 15e-6 * np.random.default_rng(0).normal(size=(19, len(times)))
raw = mne.io.RawArray(background + field["sol"]["data"] * moment, info)
raw.set_annotations(mne.Annotations(onsets, 0, "spike"))

result = megabnapp.analyse_raw(raw, max_frequency=30, line_freq=50)
evoked = result.to_evoked("spikes")
noise = mne.compute_raw_covariance(result.cleaned)

theirs, _ = mne.fit_dipole(evoked.copy().crop(0, 0), noise, result.bem, result.trans)
apart_mm = 1000 * np.linalg.norm(theirs.pos - result.to_dipole("spikes").pos)
print(f"MNE's dipole is {apart_mm:.0f} mm from megabnapp's.")

inverse = mne.minimum_norm.make_inverse_operator(evoked.info, result.forward, noise)
estimate = mne.minimum_norm.apply_inverse(evoked, inverse, method="sLORETA")
print(f"sLORETA peaks at {1000 * estimate.get_peak()[1]:.0f} ms.")

figures = {
    "spectra": result.cleaned.compute_psd(fmax=40).plot(show=False),
    "spike": evoked.plot_joint(times=0, show=False),
    "delta": megabnapp.plot_regions(result.band_power.set_index("region")["delta"]),
}
for name, figure in figures.items():
    figure.savefig(folder / f"{name}.png")
