"""What ``--atlas`` asks for, before any atlas is read."""

import re
from dataclasses import dataclass
from pathlib import Path

from megabnapp.errors import MissingInputError, UsageError, require, suggestion
from megabnapp.settings import DEFAULT_ATLAS

BUNDLED = ("Lausanne68", "Lausanne114", "Lausanne216", "Lausanne446")
AAL = "AAL90"
CUSTOM = "custom"
DEBIAN_AAL = Path("/usr/share/mricron/templates/aal.nii.gz")


@dataclass(frozen=True)
class AtlasSpec:
    """A bundled atlas, a pair of annotations on fsaverage, or an annotation in ``label/``."""

    name: str
    files: tuple[Path, ...] = ()
    annotation: str | None = None


def cortical_atlases(given: tuple[str, ...]) -> list[AtlasSpec]:
    """Parse the values of ``--atlas`` that divide the cortex; without any, the default."""
    specs: dict[str, AtlasSpec] = {}
    for text in given:
        spec = None if text.partition("=")[0] == AAL else _spec(text)
        if spec and specs.setdefault(spec.name, spec) != spec:
            raise UsageError(f"two atlases are named {spec.name}", "Give each its own name")
    return list(specs.values()) or [AtlasSpec(DEFAULT_ATLAS)]


def find_aal(given: tuple[str, ...]) -> Path:
    """Find AAL's image: where ``--atlas`` says, or else where Debian installs it."""
    for text in given:
        if text.startswith(f"{AAL}="):
            path = Path(text.partition("=")[2]).expanduser().absolute()
            return require(path, "Correct --atlas AAL90=PATH")
    if not DEBIAN_AAL.exists():
        raise MissingInputError(
            "localization needs the AAL atlas, which its licence keeps out of this package",
            "Pass --atlas AAL90=path/to/aal.nii.gz, or install Debian's mricron-data",
        )
    return DEBIAN_AAL


def _spec(text: str) -> AtlasSpec:
    name, _, pattern = text.partition("=")
    bundled = next((known for known in BUNDLED if known.lower() == name.lower()), None)
    if not pattern:
        if bundled:
            return AtlasSpec(bundled)
        if name.lower().startswith("laus") and name[8:].isdigit():
            raise UsageError(f"there is no atlas {name}", suggestion(name, BUNDLED))
        return AtlasSpec(re.sub(r"[\W_]", "", name), annotation=name)
    if bundled or name == CUSTOM:
        raise UsageError(
            f"the atlas name {name} is taken", "Choose another NAME in --atlas NAME=PATH"
        )
    if "{hemi}" not in pattern:
        raise UsageError(
            f"--atlas {text} has no {{hemi}}", "Write {hemi} where the file names have lh and rh"
        )
    files = (Path(pattern.replace("{hemi}", side)).expanduser().absolute() for side in ("lh", "rh"))
    return AtlasSpec(name, tuple(require(path, "Correct --atlas") for path in files))
