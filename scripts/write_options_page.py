"""Write docs/options.md from the definitions of the options and the exit codes."""

from argparse import Action
from pathlib import Path

from megabnapp.errors import MegabnappError
from megabnapp.settings import OVERRIDES, flag, options
from megabnapp.workflows.patient.command import make_parser

PAGE = Path(__file__).parents[1] / "docs" / "options.md"
INTRODUCTION = """# Options

<!-- Written by scripts/write_options_page.py; `make expected` renews it. -->

```
megabnapp BIDS_DIR OUTPUT_DIR {participant,group} [options]
```

Every flag also takes underscores. A level ignores the other level's options, so one config serves
both. `--version` prints the release, and `--bids-exec-spec` a Boutiques descriptor.
"""
PATIENT = """
## megabnapp-patient

[This command](patient.md) also takes `--norms`, and the participant level's flags except those that
choose people and recordings.

| Argument | Meaning |
|---|---|"""
CONFIG = """
## The config file

`--config` takes the options above as TOML keys. Its paths are relative to its own folder.
`[subjects.LABEL]` holds decisions for all of one person's recordings. `[recordings.STEM]` holds
them for one recording, and takes precedence. The report states both.

Several configs are merged key by key, and the last one wins. A recording's `accept`, `reject` and
`fingerprint` all come from the last config that has one of them.

```toml
atlas = ["Lausanne114", "Lausanne68"]
n_epochs = 2

[subjects.07]
components = [1, 4]
epoch_starts = [30, 200]

[recordings.sub-07_task-rest_run-2]
components = [2]
```

Component numbers change with the bad channels. An empty list removes none.

| Key | Meaning |
|---|---|"""


def usage(action: Action) -> str:
    """An argument of megabnapp-patient with its value, of which a switch has none."""
    words = list(action.option_strings)
    if action.nargs != 0:
        words.append(str(action.metavar or "{" + ",".join(action.choices or ()) + "}"))
    return " ".join(words)


def page() -> str:
    lines = [INTRODUCTION.rstrip()]
    for level, title in (
        ("both", "Both levels"),
        ("participant", "Participant level"),
        ("group", "Group level"),
    ):
        lines += [f"\n## {title}\n", "| Flag | Meaning |", "|---|---|"]
        for name, (option, default) in options().items():
            value = (
                (option.metavar or "{" + ",".join(option.choices) + "}") + " ..." * option.many
                if option.parse
                else ""
            )
            usual = f" Default: {default}." if option.parse and default not in (None, ()) else ""
            lines += [f"| `{f'{flag(name)} {value}'.strip()}` | {option.help}{usual} |"] * (
                option.level == level
            )
    lines += [PATIENT] + [
        f"| `{usage(action)}` | {action.help} |"
        for action in make_parser()._actions
        if action.dest not in (*options(), "help", "version")
    ]
    lines += [CONFIG, *(f"| `{name}` | {option.help} |" for name, option in OVERRIDES.items())]
    lines += [
        "\n## Exit codes\n",
        "| Code | Meaning |",
        "|---|---|",
        "| 0 | Done. |",
        "| 1 | A bug; the person's log has the traceback. |",
    ]
    lines += [f"| {kind.exit_code} | {kind.__doc__} |" for kind in MegabnappError.__subclasses__()]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
