"""Modbus RTU and TCP input: registers polled at each sensor's rate."""

import json
import logging
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager

from streamloc.errors import import_extra
from streamloc.ingest.addresses import ModbusRtu, ModbusTcp
from streamloc.ingest.connections import Tap
from streamloc.ingest.failures import LinkFailure
from streamloc.ingest.link import TICK, Link
from streamloc.ingest.mailbox import Mailbox, Message
from streamloc.ingest.modbus_rtu import Answer, Bus, NoAnswer, Request
from streamloc.ingest.payloads import Malformed
from streamloc.ingest.ports import Rivals, open_port
from streamloc.ingest.settings import Registers

_NEARBY = 8  # registers
_FUNCTIONS = {"holding": 3, "input": 4}
_UNANSWERED = ("no_answer", "late_answer")
_REFUSALS = {
    1: "it has no such table. Try the other modbus.table",
    2: "it has no such register. modbus.address counts from 0, so 40001 in a manual is 0",
    10: "the gateway has no path to it. Check modbus.unit",
    11: "it does not answer the gateway. Check modbus.unit and the wiring",
}

Ask = Callable[[Request, float], Answer]  # with a timeout; raises NoAnswer


class ModbusLink(Link):
    """Each poll becomes a message in the default JSON, with the raw registers beside the value."""

    longest_delay = 2.0
    answer_timeout = 2.0  # a probe that measures when asked takes over a second

    def __init__(
        self, number: int, address: ModbusTcp | ModbusRtu, taps: Sequence[Tap], mailbox: Mailbox
    ) -> None:
        super().__init__(number, str(address), taps, mailbox)
        self._address = address
        self._client_type = import_extra(
            "pymodbus.client", "modbus", "A Modbus input"
        ).ModbusTcpClient
        framer = import_extra("pymodbus.framer", "modbus", "A Modbus input").FramerRTU
        self._bus = Bus(framer.compute_CRC, self.stopping.is_set)
        self._errors = import_extra("pymodbus.exceptions", "modbus", "A Modbus input")
        self._read_apart: set[Registers] = set()
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # we report, at a limited rate

    def serve(self) -> None:
        with self._connect() as ask:
            self.mark_connected()
            due = [time.monotonic()] * len(self.taps)
            misses = [0] * len(self.taps)
            while not self.stopping.is_set():
                index = due.index(min(due))
                if (wait := due[index] - time.monotonic()) > 0:
                    self.stopping.wait(min(wait, TICK))
                elif self.wait_for_room():
                    tap = self.taps[index]
                    message = self._poll(ask, tap)
                    if self.stopping.is_set() and message.problem:
                        return  # we gave up waiting, which is not the unit's fault
                    self.mailbox.put([message])
                    missed = message.problem is not None and message.problem.reason in _UNANSWERED
                    misses[index] = misses[index] + 1 if missed else 0
                    period = 1 / tap.entry.rate
                    rest = max(period / 2, self._penalty(tap, misses[index]))
                    due[index] = max(due[index] + period, time.monotonic() + rest)
                self.check_silence()

    def _penalty(self, tap: Tap, misses: int) -> float:
        """A dead unit holds a shared bus for a whole timeout, so it is asked ever less often."""
        shared = any(other.entry is not tap.entry for other in self.taps)
        return min(5 * (misses - 1) * self.answer_timeout, 30.0) if shared else 0.0

    @contextmanager
    def _connect(self) -> Iterator[Ask]:
        if isinstance(self._address, ModbusTcp):
            with self._connect_tcp(self._address) as ask:
                yield ask
            return
        with open_port(self._address.port, TICK) as port:
            rivals = Rivals(port)
            rivals.check()

            def ask_on_bus(request: Request, timeout: float) -> Answer:
                rivals.check()
                return self._bus.ask(port, request, timeout)

            yield ask_on_bus

    @contextmanager
    def _connect_tcp(self, address: ModbusTcp) -> Iterator[Ask]:
        """Here each answer carries its request's number, and pymodbus passes over a late one."""

        def ask(request: Request, timeout: float) -> Answer:
            is_holding = request.function == _FUNCTIONS["holding"]
            read = client.read_holding_registers if is_holding else client.read_input_registers
            client.comm_params.timeout_connect = timeout
            client.transaction.comm_params.timeout_connect = timeout
            try:
                answer = read(request.start, count=request.size, device_id=request.unit)
            except self._errors.ConnectionException:
                raise LinkFailure(
                    "the connection was lost. Check the cable and the power."
                ) from None
            except self._errors.ModbusIOException:
                raise NoAnswer(is_late=False) from None
            return Answer(
                list(answer.registers), answer.exception_code if answer.isError() else None
            )

        with closing(self._client_type(address.host, port=address.port, retries=0)) as client:
            # We open the connection, because pymodbus would keep a failure's reason to itself.
            client.socket = socket.create_connection((address.host, address.port), 5.0)
            yield ask

    def _poll(self, ask: Ask, tap: Tap) -> Message:
        registers = tap.feed.modbus
        assert registers is not None
        now = time.time()
        try:
            words, quality = self._read_reading(ask, registers)
        except Malformed as problem:
            return Message(self.number, tap.topic, b"", now, problem)
        order = "big" if registers.word_order == "high_first" else "little"
        client = self._client_type
        value = client.convert_from_registers(words, client.DATATYPE[registers.type.upper()], order)
        payload = json.dumps({"t": now, "value": value, "registers": words}).encode()
        if quality is None or quality in registers.quality_good:
            return Message(self.number, tap.topic, payload, now)
        flagged = Malformed("bad_quality", f"the quality register holds {quality}")
        return Message(self.number, tap.topic, payload, now, flagged)

    def _read_reading(self, ask: Ask, registers: Registers) -> tuple[list[int], int | None]:
        start, flag = registers.address, registers.quality_address
        count = self._client_type.DATATYPE[registers.type.upper()].value[1]
        if flag is None:
            return self._read(ask, registers, start, count), None
        if abs(flag - start) <= _NEARBY and registers not in self._read_apart:
            # In one request, the flag is sure to belong to the value.
            first = min(start, flag)
            try:
                block = self._read(ask, registers, first, max(start + count, flag + 1) - first)
                return block[start - first :][:count], block[flag - first]
            except Malformed as problem:
                if problem.reason in _UNANSWERED:
                    raise
        words = self._read(ask, registers, start, count)
        quality = self._read(ask, registers, flag, 1)[0]
        self._read_apart.add(registers)
        return words, quality

    def _read(self, ask: Ask, registers: Registers, start: int, count: int) -> list[int]:
        unit, timeout = f"unit {registers.unit}", registers.timeout or self.answer_timeout
        try:
            answer = ask(
                Request(registers.unit, _FUNCTIONS[registers.table], start, count), timeout
            )
        except NoAnswer as silence:
            if silence.is_late:
                why = f"{unit} takes over {timeout:g} s to answer. Raise modbus.timeout"
                raise Malformed("late_answer", why) from None
            mend = "Check modbus.unit, modbus.timeout, baudrate and parity"
            raise Malformed(
                "no_answer", f"{unit} does not answer in {timeout:g} s. {mend}"
            ) from None
        self.mark_heard()
        if (code := answer.exception) is not None:
            why = _REFUSALS.get(code, f"exception {code}. See its manual")
            raise Malformed("modbus_error", f"{unit} refuses: {why}")
        if len(answer.words) != count:
            raise Malformed("modbus_error", f"{unit} gave the wrong number of registers")
        return answer.words
