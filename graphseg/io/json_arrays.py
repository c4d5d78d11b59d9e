"""Decode the long arrays of a JSON document a batch at a time.

A batch fits in the processor's cache and its objects are freed at once, which takes half the time
and a fraction of the memory of decoding the whole array.
"""

import gc
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import msgspec

from graphseg.errors import InputError, warn

_BATCH = 2**16
_OPENING = re.compile(rb"\[\s*([\[{])")
_BETWEEN = {b"[": re.compile(rb"\]\s*,\s*\["), b"{": re.compile(rb"\}\s*,\s*\{")}
_NOT_FINITE = re.compile(rb"(?:NaN|-?Infinity)(?=\s*[,}\]])")


def batches(array: bytes | memoryview, item: Any) -> Iterator[list[Any]]:
    """Decode a JSON array of arrays or of objects, as lists of `item`."""
    decode = msgspec.json.Decoder(list[item]).decode
    view = memoryview(array)
    opening = _OPENING.match(view)
    if opening is None:
        yield decode(view)
        return
    start, size = 1, _BATCH
    while cut := _BETWEEN[opening[1]].search(view, start + size):
        try:
            batch = decode(b"".join((b"[", view[start : cut.start() + 1], b"]")))
        except msgspec.ValidationError:
            raise
        except msgspec.DecodeError:
            # Only a cut between two items leaves valid JSON. This one fell inside an item.
            size = 2 * (cut.end() - start)
            continue
        yield batch
        start, size = cut.end() - 1, _BATCH
    yield decode(b"".join((b"[", view[start:])))


def with_nulls(text: bytes) -> bytes:
    """Replace NaN and Infinity, which Python writes and JSON forbids, with null."""
    if b"NaN" not in text and b"Infinity" not in text:
        return text
    # With escapes blanked, a place is inside a string if an odd number of quotes comes before it.
    plain = text.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    view, result = memoryview(text), bytearray()
    copied = counted = quotes = infinities = 0
    for match in _NOT_FINITE.finditer(plain):
        quotes += plain.count(b'"', counted, match.start())
        counted = match.start()
        if quotes % 2 == 0:
            result += view[copied : match.start()]
            result += b"null"
            copied = match.end()
            infinities += match[0] != b"NaN"
    if infinities:
        warn(f"Read {infinities:,} infinite values as missing.")
    return b"".join((result, view[copied:]))


@contextmanager
def decoding() -> Iterator[None]:
    """Pause the garbage collector, which would scan each new object in vain, and word errors."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    except RecursionError:
        raise InputError(
            "Its JSON is nested past the limit, which is Python's (about 1,000 levels). "
            "A graph needs four."
        ) from None
    except msgspec.ValidationError as error:
        # The place in the message counts from the start of a batch, and would mislead.
        fault = str(error).partition(" - at ")[0]
        raise InputError(f"It is not a graph in NetworkX's form, nor GeoJSON: {fault}.") from None
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(
            f"It is cut short or is not valid JSON ({error}). Save or download it again."
        ) from None
    finally:
        if was_enabled:
            gc.enable()
