"""The commands that help to write a setup: `init` and `schema`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from lobetrim.errors import InputError
from lobetrim.examples import example_names, example_text


def init(
    file: Annotated[Path, Argument(metavar="FILE", help="The file to write.")] = Path("setup.toml"),
    example: Annotated[str, Option(metavar="NAME", help=f"One of {', '.join(example_names())}.")] = "starter",
) -> None:
    """Write a commented setup to start from."""
    from lobetrim.formats.text import write_text

    if example not in example_names():
        raise InputError(f"--example is {example!r}; choose from {', '.join(example_names())}")
    if file.is_dir():
        file /= "setup.toml"
    if file.exists():
        raise InputError(f"{file}: already exists, and is left as it is; name a new file")
    write_text(file, example_text(example))
    step = f"emulate {file} --out emulated.toml" if example == "phaser" else f"run {file} --out runs/first"
    print(f"Wrote {file}. Try it: lobetrim {step}")


def schema(
    out: Annotated[Path | None, Option(metavar="FILE", help="Write it there, and not to the terminal.")] = None,
    markdown: Annotated[bool, Option("--markdown", help="Give a page that explains every key instead.")] = False,
) -> None:
    """Print the JSON Schema with which an editor checks a setup."""
    from lobetrim.formats.text import write_text
    from lobetrim.setup.schema import reference_page, setup_schema

    text = reference_page() if markdown else json.dumps(setup_schema(), indent=1) + "\n"
    if out:
        write_text(out, text)
    else:
        print(text, end="")
