"""Notice when Numba is at work, so that the time to compile a function is not blamed on the message that needed it."""

from numba.core import event


class _Uses(event.Listener):  # type: ignore[misc]
    """Counts the times that Numba has begun or ended compiling a function, or loading one from its cache."""

    count = 0

    def on_start(self, _: object) -> None:
        self.count += 1

    on_end = on_start


compiler_uses = _Uses()
event.register("numba:compiler_lock", compiler_uses)
