"""Messages as bytes: a versioned msgpack header, then one raw frame for each array."""

import math
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

WIRE_VERSION = 1
MAX_FRAME_BYTES = 256 * 2**20
MAX_ARRAYS = 128
_ARRAY = 1
_DTYPES = {
    (dtype := np.dtype(code)).str: dtype
    for code in ("?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8", "c8", "c16")
}
_FAULTS = (msgspec.MsgspecError, ValueError, RecursionError, OverflowError)


class WireError(ValueError):
    """Bytes that are no message of this version."""


class Header(msgspec.Struct, array_like=True):
    """`route` says which edge the body is for; `sequence` counts one sender's messages."""

    version: int
    route: int
    sequence: int
    arrays: int
    body: msgspec.Raw


class Codec:
    """Encodes and decodes messages; one thread at a time."""

    def __init__(self) -> None:
        self._frames: Sequence[bytes] = ()
        self._outgoing: list[bytes] = []
        self._encoder = msgspec.msgpack.Encoder(enc_hook=self._pack_array)
        self._headers = msgspec.msgpack.Decoder(Header)
        self._layouts = msgspec.msgpack.Decoder(tuple[int, str, tuple[int, ...]])
        self._decoders: dict[Any, msgspec.msgpack.Decoder] = {}

    def encode(self, route: int, sequence: int, message: Any) -> list[bytes]:
        arrays = self._outgoing = []
        body = msgspec.Raw(self._encoder.encode(message))
        header = Header(WIRE_VERSION, route, sequence, len(arrays), body)
        return [self._encoder.encode(header), *arrays]

    def header(self, frame: bytes) -> Header:
        try:
            header = self._headers.decode(frame)
        except _FAULTS as error:
            raise WireError(f"bad header: {error}") from error
        if header.version != WIRE_VERSION:
            raise WireError(f"wire version {header.version}; this release speaks {WIRE_VERSION}")
        if not 0 <= header.arrays <= MAX_ARRAYS:
            raise WireError(f"{header.arrays} arrays in one message; the limit is {MAX_ARRAYS}")
        return header

    def body(self, header: Header, frames: Sequence[bytes], kind: Any) -> Any:
        """The message of type `kind`, with its arrays taken from `frames`."""
        decoder = self._decoders.get(kind)
        if decoder is None:
            decoder = self._decoders[kind] = msgspec.msgpack.Decoder(
                kind, ext_hook=self._unpack_array, dec_hook=lambda _, value: value
            )
        self._frames, self._taken = frames, 0
        try:
            return decoder.decode(header.body)
        except _FAULTS as error:
            raise WireError(f"bad message: {error}") from error

    def _pack_array(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.str not in _DTYPES:
            raise TypeError(f"a message cannot carry {value!r:.60} to another process")
        if value.nbytes > MAX_FRAME_BYTES or len(self._outgoing) == MAX_ARRAYS:
            raise ValueError(f"a message holds up to {MAX_ARRAYS} arrays of {MAX_FRAME_BYTES} B")
        layout = msgspec.msgpack.encode((len(self._outgoing), value.dtype.str, value.shape))
        self._outgoing.append(value.tobytes())
        return msgspec.msgpack.Ext(_ARRAY, layout)

    def _unpack_array(self, code: int, layout: memoryview) -> np.ndarray:
        index, dtype, shape = self._layouts.decode(layout)
        # Each frame is used once and in order, so a message never unpacks to more than its size.
        if code != _ARRAY or dtype not in _DTYPES or not index == self._taken < len(self._frames):
            raise ValueError("an array has no frame, or no known type")
        self._taken += 1
        frame = self._frames[index]
        if len(shape) > 8 or math.prod(shape) * _DTYPES[dtype].itemsize != len(frame):
            raise ValueError("an array's shape does not match its frame")
        return np.frombuffer(bytearray(frame), _DTYPES[dtype]).reshape(shape)
