"""Results as a notebook shows them. The HTML sets no colours, so that it suits a dark theme too."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

_MOST_ROWS = 40

Row = Mapping[str, object]


def summary_html(title: str, facts: Row | None = None, rows: Sequence[Row] = (), warnings: Iterable[str] = ()) -> str:
    """A fact that is None is left out. `rows` make a table, with the first one's keys as its headings."""
    parts = [f"<p><strong>{escape(title)}</strong></p>"]
    if known := {name: value for name, value in (facts or {}).items() if value is not None}:
        lines = (f"<tr>{_cell(name, 'th')}{_cell(value)}</tr>" for name, value in known.items())
        parts.append(f"<table>{''.join(lines)}</table>")
    if rows:
        head = "".join(_cell(name, "th") for name in rows[0])
        body = "".join(f"<tr>{''.join(_cell(row.get(name)) for name in rows[0])}</tr>" for row in rows[:_MOST_ROWS])
        parts.append(f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>")
    if len(rows) > _MOST_ROWS:
        parts.append(f"<p>and {len(rows) - _MOST_ROWS} more rows</p>")
    parts += [f"<p><strong>Warning:</strong> {escape(warning)}</p>" for warning in warnings]
    # Without these classes, a notebook would read what stands between two dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _cell(value: object, tag: str = "td") -> str:
    text = "–" if value is None else f"{round(value, 3) + 0.0:g}" if isinstance(value, float) else str(value)
    return f'<{tag} style="text-align: left">{escape(text)}</{tag}>'
