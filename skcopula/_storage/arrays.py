"""NumPy's arrays and generators as JSON, to the last bit."""

import base64
import math
import re
from typing import Any

import numpy as np

# A longer array of numbers is stored as bytes, in half the space and a tenth of the time.
_MOST_LISTED = 64
_FIXED_WIDTH = re.compile(r"\|[biu]1|<[iuf][248]|<[mM]8(\[\w+\])?")
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


def pack_numbers(array: Any) -> dict[str, Any] | None:
    """Return the fields of an array of numbers or dates, or None for any other."""
    dtype = array.dtype.newbyteorder("<")
    if not _FIXED_WIDTH.fullmatch(dtype.str):
        return None
    # The layout decides the order of sums, and so their last digits.
    is_by_column = array.ndim > 1 and abs(array.strides[0]) < abs(array.strides[-1])
    order = "F" if is_by_column else "C"
    flat = array.astype(dtype, copy=False).ravel(order)
    fields = {"dtype": dtype.str, "shape": list(array.shape), "order": order}
    if flat.size <= _MOST_LISTED and dtype.kind in "biuf" and np.isfinite(flat).all():
        return {**fields, "values": flat.tolist()}
    return {**fields, "base64": base64.b64encode(flat.tobytes()).decode("ascii")}


def unpack_numbers(fields: dict[str, Any]) -> Any:
    """Invert :func:`pack_numbers`."""
    if not _FIXED_WIDTH.fullmatch(fields["dtype"]):
        raise ValueError(f"an array has the type {fields['dtype']!r}")
    dtype = np.dtype(fields["dtype"])
    if "values" in fields:
        flat = np.array(fields["values"], dtype)
    else:
        flat = np.frombuffer(base64.b64decode(fields["base64"], validate=True), dtype)
    if flat.shape != (math.prod(fields["shape"]),):
        raise ValueError(f"an array of shape {fields['shape']} has {flat.size} values")
    native = flat.astype(dtype.newbyteorder("="))
    return native.reshape(fields["shape"], order=fields["order"])


def random_state_of(source: Any) -> dict[str, Any] | None:
    """Return the state of one of NumPy's generators, or None for another library's."""
    is_legacy = isinstance(source, np.random.RandomState)
    state = source.get_state(legacy=False) if is_legacy else source.bit_generator.state
    return state if state["bit_generator"] in _BIT_GENERATORS else None


def resume_generator(state: dict[str, Any], is_legacy: bool) -> Any:
    """Return a ``RandomState`` or a ``Generator`` that goes on from a state."""
    if state["bit_generator"] not in _BIT_GENERATORS:
        raise ValueError(f"{state['bit_generator']!r} is no generator of NumPy")
    bits = getattr(np.random, state["bit_generator"])(0)
    if not is_legacy:
        bits.state = state
        return np.random.Generator(bits)
    legacy = np.random.RandomState(bits)
    legacy.set_state(state)
    return legacy
