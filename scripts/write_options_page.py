"""Write docs/options.md from the definitions of the options and the exit codes."""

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

It takes these, `--norms`, and the flags of the participant level, except those that choose people
and recordings. [One patient's files](patient.md) says what it does.

| Argument | Meaning |
|---|---|"""
CONFIG = """
## The config file

`--config` takes the options above as TOML keys. Flags override it, and its paths count from its
own folder. A table `[subjects.LABEL]` holds decisions for all of one person's recordings. A table
`[recordings.STEM]` holds them for one recording, and comes first; the report's Quality section
writes one. Both are recorded in the results and told in the report.

Several configs add up key by key, and the last comes first. A recording's `accept`, `reject` and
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

Component numbers hold for one set of bad channels. An empty list removes
none.

| Key | Meaning |
|---|---|"""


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
        f"| `{' '.join([*action.option_strings, action.metavar or '{F,M}'])}` | {action.help} |"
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
