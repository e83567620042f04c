"""Answers that Numba would work out again for each instruction."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from numba.core.base import BaseContext
from numba.core.types import BaseFunction, Record


def _remembered(method: Callable[..., Any], key_of: Callable[..., Hashable]) -> Callable[..., Any]:
    answers: dict[Hashable, Any] = {}

    def answer(*arguments: Any) -> Any:
        if (key := key_of(*arguments)) not in answers:
            answers[key] = method(*arguments)
        return answers[key]

    return answer


def _call(function: Any, _context: Any, arguments: Any, keywords: Any) -> Hashable:
    return function, tuple(arguments), tuple(dict(keywords).items())


def _type_name(_context: Any, llvm_type: Any) -> Hashable:
    return str(llvm_type)


_STAND_INS = (
    (BaseFunction, "get_call_type", _remembered(BaseFunction.get_call_type, _call)),
    (BaseContext, "get_abi_sizeof", _remembered(BaseContext.get_abi_sizeof, _type_name)),
    # It is written out for messages that nobody reads, and a stream has hundreds of fields.
    (Record, "__repr__", lambda record: f"Record of {record.size} bytes"),
)


@contextmanager
def remembering() -> Iterator[None]:
    """Call it under Numba's compiler lock, so that nobody else's functions are affected."""
    with ExitStack() as restore:
        for owner, name, stand_in in _STAND_INS:
            restore.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, stand_in)
        yield
