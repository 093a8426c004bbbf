"""`calib2rb init`."""

from importlib.resources import files
from pathlib import Path

import click

from device_models._io.errors import InputError


@click.command()
@click.argument("folder", type=click.Path(path_type=Path), default=".")
def init(folder: Path) -> None:
    """Write a starter experiment.toml and device.toml into FOLDER."""
    paths = [folder / name for name in ("experiment.toml", "device.toml")]
    for path in filter(Path.exists, paths):
        raise InputError(f"{path}: already exists and is never overwritten")
    folder.mkdir(parents=True, exist_ok=True)
    for path in paths:
        path.write_bytes(files("calib2rb").joinpath("starter", path.name).read_bytes())
    click.echo(f"Wrote {paths[0]} and {paths[1]}. Next: calib2rb run {paths[0]} --out first-run")
