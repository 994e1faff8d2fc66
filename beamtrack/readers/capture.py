"""Files of IQ samples: SigMF recordings, NumPy arrays, WAV and raw samples."""

import bisect
import hashlib
import json
import logging
import re
import struct
import tarfile
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from tokenize import TokenError
from typing import Any

import msgspec
import numpy as np

from beamtrack.readers.text import open_bytes
from beamtrack.support.errors import InputError, unknown

log = logging.getLogger(__name__)

MAX_META_BYTES = 256 * 2**20
RAW_DATATYPES = {"cf32": "<f4", "cf64": "<f8", "ci16": "<i2", "ci8": "i1", "cu8": "u1"}
_SIGMF_SUFFIXES = (".sigmf-meta", ".sigmf-data")
_RAW_SUFFIXES = {
    **dict.fromkeys((".cf32", ".fc32", ".cfile", ".c64"), "cf32"),
    **dict.fromkeys((".cf64", ".fc64", ".c128"), "cf64"),
    **dict.fromkeys((".ci16", ".sc16", ".cs16"), "ci16"),
    **dict.fromkeys((".ci8", ".sc8", ".cs8"), "ci8"),
    ".cu8": "cu8",
}
_NPY, _WAV = b"\x93NUMPY", (b"RIFF", b"RF64")
_OTHER_FORMS = {
    b"MATLAB ": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"PK\x03\x04": "a zip or .npz archive",
    b"TDSm": "a TDMS file",
}
# Far above any receiver's scale, and low enough that sums of squares stay within float32.
_LARGEST = 1e12


@dataclass(frozen=True)
class Capture:
    """Complex samples on disk, read a piece at a time.

    part: the type of a sample's real part. Integers are scaled so that full scale is 1.
    meta: a SigMF recording's metadata, as it is in the file; empty for a raw file.
    stretches: the first sample of each unbroken stretch of samples, and its byte in the file.
    channels: how many are interleaved. The first one is read.
    first_index: the number by which the metadata calls the first sample.
    """

    data_path: Path
    part: np.dtype
    length: int
    rate_hz: float | None = None
    meta: dict[str, Any] = field(default_factory=dict)
    stretches: tuple[tuple[int, int], ...] = ((0, 0),)
    channels: int = 1
    first_index: int = 0

    def read(self, first: int, count: int) -> np.ndarray:
        """`count` complex64 samples from sample `first` on. Threads may call this at once."""
        try:
            stored = self._stored(first, min(first + count, self.length))
        except OSError as error:
            raise InputError(f"cannot read {self.data_path}: {error.strerror}") from error
        if len(stored) < 2 * count:
            raise InputError(f"{self.data_path} ends before sample {first + count}")
        if self.part.kind == "f" and not _is_in_range(stored):
            bad = int(np.argmin(abs(stored) < _LARGEST))
            raise InputError(
                f"{self.data_path}: sample {first + bad // 2} holds {stored[bad]:g}; samples must "
                f"be finite and under {_LARGEST:g}, so the file is damaged or has another datatype "
                f"({', '.join(RAW_DATATYPES)})"
            )
        parts = stored.astype(np.float32, copy=False)
        if self.part.kind != "f":
            parts *= np.float32(2.0 ** (1 - 8 * self.part.itemsize))
            if self.part.kind == "u":
                parts -= 1
        return parts.view(np.complex64)

    def _stored(self, first: int, end: int) -> np.ndarray:
        """The real and imaginary parts of these samples, as the file has them."""
        pieces, width = [], 2 * self.channels
        at = bisect.bisect_right(self.stretches, first, key=lambda stretch: stretch[0])
        while first < end:
            start, byte = self.stretches[at - 1]
            stop = min(end, self.stretches[at][0]) if at < len(self.stretches) else end
            byte += (first - start) * width * self.part.itemsize
            piece = np.fromfile(self.data_path, self.part, (stop - first) * width, offset=byte)
            pieces.append(piece[: len(piece) // width * width].reshape(-1, width)[:, :2].ravel())
            first, at = stop, at + 1
        return pieces[0] if len(pieces) == 1 else np.concatenate([np.empty(0, self.part), *pieces])


def _is_in_range(values: np.ndarray) -> bool:
    # The sum of squares is the quickest test, and nearly always settles it.
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(values @ values < _LARGEST**2 or (abs(values) < _LARGEST).all())


def paths_of(path: Path) -> tuple[Path, Path]:
    """The metadata and the data of a recording named with either suffix, or none."""
    base = path.with_suffix("") if path.suffix in _SIGMF_SUFFIXES else path
    return Path(f"{base}.sigmf-meta"), Path(f"{base}.sigmf-data")


def open_capture(path: Path, datatype: str | None = None) -> Capture:
    """A file that states its own datatype, or else raw `datatype`, which its suffix may tell."""
    datatype = _RAW_SUFFIXES.get(f".{datatype}", datatype)
    if datatype is not None and datatype not in RAW_DATATYPES:
        raise InputError(unknown("datatype", datatype, RAW_DATATYPES))
    if path.suffix in (".gz", ".xz", ".zip", ".tar"):
        raise InputError(f"{path} is an archive; unpack it, and name the recording inside")
    is_sigmf = path.suffix in _SIGMF_SUFFIXES or not path.exists()
    if path.suffix in (".sigmf-meta", ".sigmf") or (is_sigmf and paths_of(path)[0].exists()):
        capture = open_sigmf(path)
        if datatype and np.dtype(RAW_DATATYPES[datatype]) != capture.part:
            stated = capture.meta["global"]["core:datatype"]
            raise InputError(f"{path} says that it holds {stated}, not {datatype}")
        return capture
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    with open_bytes(path) as file:
        start = file.read(4096)
    if start.startswith((_NPY, *_WAV)):
        capture = _open_array(path, start.startswith(_NPY))
        if datatype and np.dtype(RAW_DATATYPES[datatype]) != capture.part:
            raise InputError(f"{path} says that it holds {capture.part.name}, not {datatype}")
        return capture
    forms = [form for magic, form in _OTHER_FORMS.items() if start.startswith(magic)]
    if forms or re.fullmatch(rb"(\xef\xbb\xbf)?[ -~\t\r]*\n[ -~\s]+", start):
        raise InputError(
            f"{path} is {forms[0] if forms else 'text'}; save its samples as one complex array "
            "in a .npy file, or as raw cf32"
        )
    return _open_raw(path, datatype or _RAW_SUFFIXES.get(path.suffix.lower()), start)


def _open_raw(path: Path, datatype: str | None, start: bytes) -> Capture:
    if datatype is None:
        others = ", ".join(list(RAW_DATATYPES)[1:])
        log.warning("%s is read as cf32; if it is not, give its datatype (%s)", path, others)
    part = np.dtype(RAW_DATATYPES[datatype or "cf32"])
    length, rest = divmod(path.stat().st_size, 2 * part.itemsize)
    if rest:
        log.warning("%s ends in part of a sample; its last %d byte(s) are left out", path, rest)
    capture = Capture(path, part, length)
    # With the wrong sign bit, weak samples land at full scale: blocks are found, at wrong powers.
    if part.itemsize == 1 and length:
        parts = capture.read(0, len(start) // 2).view(np.float32)
        if np.median(abs(parts)) > 0.6:
            other = "cu8" if datatype == "ci8" else "ci8"
            log.warning("%s is near full scale as %s, so it may be %s", path, datatype, other)
    return capture


def _open_array(path: Path, is_npy: bool) -> Capture:
    """A .npy or WAV file, which is mapped only to learn where its samples lie."""
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings(action="ignore"):  # of the chunks that SDR programs add
            rate_hz, array = (None, np.load(path, "r")) if is_npy else wavfile.read(path, True)
    except (ValueError, EOFError, struct.error, TokenError, UnboundLocalError) as error:
        raise InputError(f"{path} cannot be read ({error}); save it again, as raw cf32") from None
    is_complex = array.dtype.kind == "c" and array.size == max(array.shape, default=0)
    is_pairs = array.dtype.kind in "fiu" and array.shape[1:] == (2,) and array.flags.c_contiguous
    if not (is_complex or is_pairs):
        raise InputError(
            f"{path} holds {array.dtype.name} of shape {array.shape}; save one channel of complex "
            "samples, or I and Q in turn as two columns"
        )
    length = array.size if is_complex else len(array)
    return Capture(path, array.real.dtype, length, rate_hz, stretches=((0, array.offset),))


def open_sigmf(path: Path, kind: str = "SigMF recording") -> Capture:
    """A recording or `.sigmf` archive, checked against its hash. Errors call it no `kind`."""
    from sigmf.error import SigMFError
    from sigmf.sigmffile import dtype_info

    meta_path, data_path = paths_of(path)
    try:
        if path.suffix == ".sigmf" and not meta_path.exists():
            meta_path = data_path = path
            text, byte, size = _archived(path)
        else:
            with meta_path.open("rb") as file:
                text, byte, size = file.read(MAX_META_BYTES + 1), 0, None
        if len(text) > MAX_META_BYTES:
            raise ValueError(f"the metadata may take {MAX_META_BYTES} bytes at most")
        meta = msgspec.convert(json.loads(text), dict[str, Any])
        info = msgspec.convert(meta["global"], dict[str, Any])
        segments = msgspec.convert(meta.get("captures", []), list[dict[str, Any]])
        datatype = dtype_info(msgspec.convert(info["core:datatype"], str))
        if not datatype["is_complex"]:
            raise ValueError("its samples are not complex")
        rate_hz = msgspec.convert(info.get("core:sample_rate"), float | None)
        if size is None:
            if (name := info.get("core:dataset")) and Path(name).name != name:
                raise ValueError("core:dataset must name a file in the same folder")
            if name and (meta_path.with_name(name).exists() or not data_path.exists()):
                data_path = meta_path.with_name(name)
            size = data_path.stat().st_size
        if (
            "core:sha512" in info
            and _sha512(data_path, byte, size) != str(info["core:sha512"]).lower()
        ):
            raise ValueError("Calculated file hash does not match associated metadata.")
        channels, first_index = _count(info, "num_channels") or 1, _count(info, "offset")
        sample_bytes = 2 * datatype["component_dtype"].itemsize * channels
        stretches, headers = [(0, byte)], 0
        for segment in segments:
            if header := _count(segment, "header_bytes"):
                start = max(_count(segment, "sample_start") - first_index, 0)
                if start < stretches[-1][0]:
                    raise ValueError("its captures are out of order")
                headers += header
                stretches.append((start, byte + headers + start * sample_bytes))
        length = (size - headers - _count(info, "trailing_bytes")) // sample_bytes
        if length <= 0:
            raise ValueError("it holds no samples")
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from error
    except KeyError as error:
        raise InputError(f"{meta_path} is no {kind}: it lacks {error}") from error
    except (
        ValueError,
        TypeError,
        IndexError,
        RecursionError,
        SigMFError,
        tarfile.TarError,
    ) as error:
        raise InputError(f"{meta_path} is no {kind}: {error}") from error
    if channels > 1:
        log.warning(
            "%s has %d channels; the first is read, so save another alone to use it.",
            meta_path,
            channels,
        )
    part = datatype["component_dtype"]
    return Capture(data_path, part, length, rate_hz, meta, tuple(stretches), channels, first_index)


def _count(fields: dict[str, Any], name: str) -> int:
    value = msgspec.convert(fields.get(f"core:{name}", 0), int)
    if value < 0:
        raise ValueError(f"core:{name} is negative")
    return value


def _archived(path: Path) -> tuple[bytes, int, int]:
    """An archive's metadata, and the first byte and size of its data, which is read in place."""
    with tarfile.open(path, "r:") as archive, path.open("rb") as file:
        members = [m for m in archive if m.isfile() and not Path(m.name).name.startswith("._")]
        metas, datas = ([m for m in members if m.name.endswith(end)] for end in _SIGMF_SUFFIXES)
        if len(metas) != 1 or len(datas) != 1 or datas[0].issparse():
            raise ValueError("it must hold one plain recording; unpack it, and name one inside")
        file.seek(metas[0].offset_data)
        text = file.read(min(metas[0].size, MAX_META_BYTES + 1))
    return text, datas[0].offset_data, datas[0].size


def _sha512(path: Path, byte: int, size: int) -> str:
    digest = hashlib.sha512()
    with path.open("rb") as file:
        file.seek(byte)
        while block := file.read(min(size, 1 << 20)):
            digest.update(block)
            size -= len(block)
    return digest.hexdigest()
