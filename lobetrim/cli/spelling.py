"""Spells out the symbols that a console cannot print, as a Windows code page lacks λ, and ASCII even °."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "lobetrim-spelling"
_SPELLINGS = {
    **dict.fromkeys("−–—", "-"),
    **dict.fromkeys("°º", "deg"),
    **dict.fromkeys("µμ", "u"),
    **dict.fromkeys("\u2018\u2019\u2032", "'"),
    **dict.fromkeys("“”″", '"'),
    **{"±": "+/-", "×": "x", "·": "*", "≥": ">=", "≤": "<=", "≈": "~", "→": "->", "√": "sqrt", "‖": "||", "½": "1/2"},
    **{"λ": "lambda", "⁻": "^-", "∂": "d"},
}


def _spelt(letter: str, before: str) -> str:
    name = unicodedata.name(letter, "")
    bare = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    if letter in _SPELLINGS or name.startswith("GREEK"):
        word = _SPELLINGS.get(letter) or name.split()[-1].lower()
        return f" {word}" if before.isalnum() and word.isalpha() and word[1:] else word
    if unicodedata.combining(letter):
        return ""
    if bare:
        is_raised = name.startswith(("SUPERSCRIPT", "MODIFIER"))
        return ("^" if is_raised and before != "⁻" else "_" if "SUBSCRIPT" in name else "") + bare
    if unicodedata.category(letter) == "Sm":
        return f" {name.lower()} "
    return letter.encode("ascii", "backslashreplace").decode()  # another script, as in a file's name


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text, at = error.object, error.start
    return _spelt(text[at], text[at - 1] if at else ""), at + 1


codecs.register_error(_HANDLER, _spell)


def spell_out_symbols() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def as_printed(text: str) -> str:
    """For laying text out in columns."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)
