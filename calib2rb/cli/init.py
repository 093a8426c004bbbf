"""`calib2rb init`."""

from importlib.resources import files
from pathlib import Path

import click

from device_models._io.errors import InputError
from device_models._io.write import write_atomically


@click.command()
@click.argument("folder", type=click.Path(path_type=Path), default=".")
def init(folder: Path) -> None:
    """Write a starter experiment.toml and device.toml into FOLDER."""
    paths = [folder / name for name in ("experiment.toml", "device.toml")]
    starter = {
        path: files("calib2rb").joinpath("starter", path.name).read_bytes() for path in paths
    }
    missing = [path for path in paths if not path.exists()]
    for path in paths:  # one file alone, and unchanged, is what a stopped `init` leaves
        if path not in missing and (not missing or path.read_bytes() != starter[path]):
            raise InputError(f"{path}: already exists and is never overwritten")
    folder.mkdir(parents=True, exist_ok=True)
    for path in missing:
        write_atomically(path, starter[path], overwrite=False)
    click.echo(f"Wrote {paths[0]} and {paths[1]}. Next: calib2rb run {paths[0]} --out first-run")
