"""libiio's network protocol, as its daemon iiod speaks it in versions 0.x, and the devices that it serves."""

import re
from collections.abc import Sequence
from typing import ClassVar
from xml.sax.saxutils import quoteattr

from lobetrim.instruments.emulators.emulator import Emulator

NO_ENTRY, NOT_OPEN, BUSY, NO_DEVICE, INVALID = -2, -9, -16, -19, -22
"""Linux's numbers for these errors, on whatever system this runs."""

DEBUG = "DEBUG"
Place = tuple[str, str]
"""Where an attribute is, and its name. That is "" for the device's own, DEBUG, or such as "INPUT voltage0"."""

_WRITE = re.compile(r"\s*WRITE .* (\d{1,7})\s*", re.IGNORECASE)
_TYPE = (
    "<!DOCTYPE context [<!ELEMENT context (device|context-attribute)*><!ELEMENT context-attribute EMPTY>"
    "<!ELEMENT device (channel|attribute|debug-attribute)*><!ELEMENT channel (scan-element?,attribute*)>"
    "<!ELEMENT attribute EMPTY><!ELEMENT debug-attribute EMPTY><!ELEMENT scan-element EMPTY>"
    + "".join(
        f"<!ATTLIST {element} {' '.join(f'{name} CDATA #IMPLIED' for name in names.split())}>"
        for element, names in {
            "context": "name description",
            "context-attribute": "name value",
            "device": "id name label",
            "channel": "id type",
            "scan-element": "index format",
            "attribute": "name",
            "debug-attribute": "name",
        }.items()
    )
    + "]>"
)


class Refused(Exception):
    def __init__(self, code: int = INVALID) -> None:
        self.code = code


class Device:
    """Attributes that hold what is written to them. A subclass acts on some."""

    sample_format: ClassVar[str] = ""
    """Of its channels named voltage, if it streams them."""

    def __init__(self, name: str, attributes: dict[str, dict[str, object]], label: str = "") -> None:
        """`attributes` has the power-on values, by where they are and then by name."""
        self.name, self.label, self._attributes = name, label, attributes
        self.power_on()

    def power_on(self) -> None:
        self.values = {(at, name): str(value) for at, each in self._attributes.items() for name, value in each.items()}

    def write(self, place: Place, value: str) -> None:
        self.values[place] = value

    def stream(self, command: str, words: Sequence[str]) -> str:
        """The reply to SET, OPEN, READBUF or CLOSE."""
        raise Refused

    def xml(self, number: int) -> str:
        parts = []
        for at, names in self._attributes.items():
            tag = "debug-attribute" if at == DEBUG else "attribute"
            inner = "".join(f"<{tag} name={quoteattr(name)}/>" for name in names)
            if " " in at:
                way, channel = at.split()
                if self.sample_format and channel.startswith("voltage"):
                    inner = f'<scan-element index="{channel[-1]}" format={quoteattr(self.sample_format)}/>{inner}'
                inner = f'<channel id="{channel}" type="{way.lower()}">{inner}</channel>'
            parts.append(inner)
        label = f" label={quoteattr(self.label)}" * bool(self.label)
        return f'<device id="iio:device{number}" name={quoteattr(self.name)}{label}>{"".join(parts)}</device>'


class Iiod(Emulator):
    keeps_clients_apart = True
    devices: list[Device]

    def power_on(self) -> None:
        for device in self.devices:
            device.power_on()

    def split(self, text: str) -> tuple[list[str], str]:
        """A WRITE's value follows its line, and may hold line ends of its own."""
        commands = []
        while end := text.find("\n") + 1:
            end += int(write[1]) if (write := _WRITE.fullmatch(text[:end])) else 0
            if end > len(text):
                break
            commands.append(text[:end])
            text = text[end:]
        return commands, text

    def may_fail(self, command: str) -> bool:
        """Setting up takes hundreds of exchanges, which would never all get through at another instrument's chances."""
        return "READBUF" in command or "_load_spi" in command

    def respond(self, command: str) -> str:
        line, _, value = command.partition("\n")
        verb, *words = line.split() or ["EXIT"]
        try:
            return self._answer(verb.upper(), words, value)
        except (Refused, ValueError, IndexError) as error:
            if verb not in ("ZPRINT", "BINARY"):  # clients ask for these to learn whether they are there
                self.refused.append(line.strip())
            return f"{error.code if isinstance(error, Refused) else INVALID}\n"

    def _answer(self, verb: str, words: list[str], value: str) -> str:
        plain = {"EXIT": "", "TIMEOUT": "0\n", "VERSION": "0.24.emulate\n"}
        if verb in plain:
            return plain[verb]
        if verb == "PRINT":
            devices = "".join(device.xml(number) for number, device in enumerate(self.devices))
            model = '<context-attribute name="hw_model" value="lobetrim emulator"/>'
            return _counted(
                f'<?xml version="1.0" encoding="utf-8"?>{_TYPE}<context name="xml">{model}{devices}</context>'
            )
        if verb not in ("READ", "WRITE", "SET", "OPEN", "READBUF", "CLOSE", "GETTRIG"):
            raise Refused
        by_id = {f"iio:device{number}": device for number, device in enumerate(self.devices)}
        if (device := by_id.get(words[0])) is None:
            raise Refused(NO_DEVICE)
        if verb == "GETTRIG":
            return f"{NO_ENTRY}\n"
        if verb not in ("READ", "WRITE"):
            return device.stream(verb, words[1:])
        *at, name = words[1 : -1 if verb == "WRITE" else None]
        if (place := (" ".join(at), name)) not in device.values:
            raise Refused(NO_ENTRY)
        if verb == "READ":
            return _counted(device.values[place] + "\0")
        device.write(place, value.rstrip("\0"))
        return f"{len(value)}\n"


def _counted(text: str) -> str:
    return f"{len(text)}\n{text}\n"
