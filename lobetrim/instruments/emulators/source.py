"""An emulated signal generator. The antenna receives it only while it is on, and on frequency."""

from lobetrim.instruments.emulators.scpi import ScpiEmulator, Setting


class Generator(ScpiEmulator):
    identity = "lobetrim,Emulated generator,0,1"
    clips = True

    def install(self) -> None:
        table = self.table
        self._frequency, self._power, self._output = (
            header.lstrip(":").upper() for header in (table.frequency, table.power, table.output)
        )
        self.known = {
            self._frequency: Setting("1E9", (9e3, 110e9)),
            self._power: Setting("-110", (-110, 20)),
            self._output: Setting("0"),
        }

    def execute(self, command: str) -> str | None:
        table = self.table
        if command in table.setup:
            return "1" if "?" in command else None
        usual = {table.identify: "*IDN?", table.done: "*OPC?", table.errors: "SYST:ERR?"}
        return super().execute(usual.get(command, command))

    def power_on(self) -> None:
        super().power_on()
        self.changed(self._output)

    def changed(self, header: str) -> None:
        self.world.source_hz = self.antenna_hz(self.value(self._frequency))
        self.world.is_lit = self.settings[self._output] == "1" and self.world.knows(self.world.source_hz)
