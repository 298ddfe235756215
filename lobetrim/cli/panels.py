"""The list of commands in `--help`, grouped by task."""

from typing import Any

from typer.core import TyperGroup


class PanelGroup(TyperGroup):
    """Shows Typer's help panels as plain text, which suits every code page, and cuts no summary short."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        panels: dict[str, list[tuple[str, str]]] = {}
        for name, command in self.commands.items():
            summary = (command.help or "").partition("\n")[0]
            title = getattr(command, "rich_help_panel", None) or "Commands"
            panels.setdefault(title, []).append((name.ljust(width), summary))
        for title, rows in panels.items():
            with formatter.section(title):
                formatter.write_dl(rows)
