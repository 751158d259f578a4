"""An honest host and anchor, as the proofs have them, and processes that use them."""

from tests.proof.toy import Answer, HostFailure, ToyEnv


class World(ToyEnv):
    """Runs any copy of the monitor. `trace` has the events of all its processes, oldest first."""

    def __init__(self, monitor):
        super().__init__(lambda request, *arguments: getattr(self, f"on_{request}")(*arguments))
        self.monitor = monitor
        self.trace = []
        self.written = {}
        self.synced = {}
        self.anchor = b""
        self.next_swap = "is answered"
        self.state = None

    def note(self, event, *parts):
        if event == "Accepted":
            assert ("Sealed", *parts) in self.trace, "the run is not unbroken"
        self.trace.append((event, *parts))

    def ask(self, request, *arguments):
        self.trace.append((request, *arguments))
        return self.host(request, *arguments)

    def segments(self, *kinds, since=0):
        return {event[1] for event in self.trace[since:] if event[0] in kinds}

    def on_Append(self, segment, offset, data):
        self.written[segment] = self.written.get(segment, b"").ljust(offset, b"\0") + data
        return Answer()

    def on_Read(self, segment, offset, size):
        return Answer(self.written.get(segment, b"")[offset : offset + size])

    def on_Finish(self, segment):
        return Answer()

    def on_Sync(self, segment):
        self.synced[segment] = self.written[segment]
        return Answer()

    def on_Remove(self, segment):
        self.written.pop(segment, None)
        self.synced.pop(segment, None)
        return Answer(flag=True)

    def on_ReadAnchor(self):
        return Answer(self.anchor)

    def on_SwapAnchor(self, expected, new):
        fate, self.next_swap = self.next_swap, "is answered"
        if self.anchor == expected and fate not in ("is lost", "is refused"):
            self.anchor = new
        return None if fate in ("is lost", "lands unheard") else Answer(flag=self.anchor == new)

    def call(self, name, *arguments):
        """The call's value, or the name of its exception."""
        outcomes = self.monitor.outcomes
        try:
            return self.do(name, *arguments)
        except (HostFailure, outcomes.Alarm, outcomes.Halted, outcomes.Refusal) as error:
            return type(error).__name__

    def do(self, name, *arguments):
        """A call that the run needs to succeed. It is made again after each miss is answered."""
        while True:
            try:
                return getattr(self.monitor, name)(self.state, *arguments)
            except self.monitor.outcomes.Miss as miss:
                self.load(*miss.args)

    def load(self, what, nodes, chunk, name):
        outcomes = self.monitor.outcomes
        call, *arguments = {
            outcomes.NODES: ("load_node",),
            outcomes.NAME: ("load_name", name),
            outcomes.NAMES: ("load_names", name, 1),
            outcomes.CHUNKS: ("load_chunks", chunk, 1, 1),
        }[what]
        for node in nodes:
            self.do(call, node, *arguments)

    def restart(self, writable=True):
        """A crash, which loses all that was not synced. The next process has a new mark."""
        values = self.monitor.values
        self.trace.append(("Restart",))
        self.written = dict(self.synced)
        self.mark = len(self.trace).to_bytes(4)
        limits = values.Limits(1 << 20, 1 << 16, 1 << 15, 16, True, 1 << 12, *[1 << 16] * 3)
        root = values.Root(bytes(16), bytes(32), 0, 0, 0, values.NO_PLACE)
        self.state = self.monitor.state.State(self, limits, root, writable)

    def create(self):
        self.restart()
        self.do("create_volume", self.anchor, self.mark * 4, 0)

    def take_over(self):
        """A new writer, which lists the whole store."""
        self.restart()
        self.do("open_volume", self.anchor)
        epoch = self.monitor.storage.history.next_epoch(self.state, self.mark)
        self.do("take_over", epoch, tuple(self.written), False)
