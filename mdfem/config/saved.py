"""The config of a run as its record keeps it."""

import json
from pathlib import Path

import yaml

from mdfem.config.schema import KEYS, Config, nest, options
from mdfem.tracking.formats import FORMAT
from mdfem.tracking.record import CONFIG, Inputs


def write_config(config: Config, inputs: Inputs, folder: Path) -> None:
    """Save a resolved config that names the record's copies of its input files."""
    copies = {key: entries[0]["file"] for key, entries in inputs.items()}
    # All keys are saved, so a preset of the user's own need not be at hand later.
    preset = {} if config["problem"] in options("problem") else {"problem": None}
    # As text, a list by axis cannot be taken for a sweep, nor the word "1e-3" in data for a number.
    as_text = {
        key: json.dumps(value)
        for key, value in config.items()
        if KEYS[key].kind in ("by_axis", "data") and isinstance(value, list | dict)
    }
    tree = {"format": FORMAT} | nest(config | copies | preset | as_text)
    text = yaml.safe_dump(tree, allow_unicode=True, sort_keys=False, width=100)
    (folder / CONFIG).write_text(text, encoding="utf-8")
