"""`--config FILE`: a service's options from TOML, under those of flags and the environment."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

from services.errors import SetupError

PATHS = ("dir", "secrets", "topology", "tls_cert", "tls_key", "tls_ca")
"""Options that a file gives relative to its own folder."""


def _load(context: Context, path: Path | None) -> Path | None:
    if path is None:
        return None
    from services.config.text_file import known_keys, parse_toml, read_text

    # Commands that work on the catalog read the coordinator's file.
    service = "node" if context.info_name == "node" else "coordinator"
    commands = getattr(context.find_root().command, "commands")  # noqa: B009 (it is a group)
    names = [each.name for each in commands[service].params if each.name != "config"]
    text = read_text(path)
    try:
        table = known_keys(parse_toml(text), names, f"the {service}'s configuration")
        for name, value in table.items():
            if not isinstance(value, str | int | float):
                raise SetupError(f"{name} must be text, a number, true or false")
    except SetupError as error:
        raise SetupError(f"{path}: {error}") from None
    context.default_map = {
        name: str(path.parent / str(value) if name in PATHS else value)
        for name, value in table.items()
    }
    return path


Config = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        is_eager=True,
        callback=_load,
        help="A TOML file with any of these options. Flags and the environment come first.",
    ),
]
