"""ISHNE Holter files (Badilini, 1998). The fields that identify the patient are never decoded.

ecgdatakit is the tests' oracle, not the reader: it loads a file whole.
"""

import binascii
import struct
from functools import partial
from pathlib import Path

import numpy as np

from ecgspca._util.arrays import FloatArray
from ecgspca.errors import Caveat, InputError
from ecgspca.io import units
from ecgspca.io.contents import Channel, Contents, Samples, first_bytes, read_interleaved
from ecgspca.io.lead_names import Kind

ISHNE_MAGIC = b"ISHNE1.0"
_HEADER_BYTES, _MAX_LEADS = 522, 12
#: From byte 10: the sizes of the free text and of the ECG, and the offsets of both.
_LAYOUT = struct.Struct("<4i")
#: From byte 156: the number of leads, their codes, their nV per count, and the rate in Hz.
_LEADS = struct.Struct("<h12h24x12h42xh")
#: By code, from 2. Codes 0 and 1 name no lead.
_NAMES = dict(enumerate("X Y Z I II III aVR aVL aVF V1 V2 V3 V4 V5 V6 ES AS AI".split(), start=2))  # noqa: SIM905
#: The sample that marks a fault of the lead.
_FAULT = -32768


def open_ishne(path: Path, fs: float | None) -> Contents:
    """Open a file by its header. The samples stay on disk."""
    head = first_bytes(path).ljust(_HEADER_BYTES, b"\0")
    text_bytes, announced, _, stated_offset = _LAYOUT.unpack_from(head, 10)
    n_leads, *fields, rate = _LEADS.unpack_from(head, 156)
    offset = _HEADER_BYTES + text_bytes
    # Starting at the wrong byte would swap leads, or the halves of each sample.
    is_placed = text_bytes >= 0 and stated_offset in (offset, 0)
    if not (is_placed and 1 <= n_leads <= _MAX_LEADS and path.stat().st_size > offset):
        raise InputError(
            f"{path} is cut off, or is not a valid ISHNE file: its header does not say where the "
            "samples start and how many leads they have. Copy or export it again."
        )
    n_samples = (path.stat().st_size - offset) // (2 * n_leads)
    counts = partial(read_interleaved, path, "<i2", offset, n_leads)
    channels = [
        Channel(
            _NAMES.get(code, f"Lead {index + 1}"),
            float(rate) if rate > 0 else None,
            units.MILLIVOLTS if step_nv > 0 else units.COUNTS,
            n_samples,
            partial(_read, partial(counts, index), step_nv * 1e-6 if step_nv > 0 else 1.0),
            kind=Kind.ECG,
        )
        for index, code, step_nv in zip(range(n_leads), fields, fields[_MAX_LEADS:], strict=False)
    ]
    advice = "Its header may be damaged, so check its sampling rate, leads and amplitudes."
    warnings = checksum_warnings(first_bytes(path, offset)[8:], advice)
    # Writers count the samples of one lead or of all, or state what their recorder can hold. So
    # a larger number is no proof that the file is cut off, and no reason to refuse it.
    if announced > n_samples and announced != n_samples * n_leads:
        text = (
            f"{path.name} may be cut off: it holds {n_samples:,} samples of each lead, and its "
            f"header announces {announced:,}. All that it holds was read."
        )
        warnings.append(Caveat("cut off", text))
    return Contents("ISHNE", channels, warnings=tuple(warnings))


def checksum_warnings(block: bytes, advice: str) -> list[Caveat]:
    """Check a block that starts with the CRC-CCITT of its rest, as in ISHNE and SCP-ECG.

    Writers store it in either byte order, or leave it at 0.
    """
    expected = binascii.crc_hqx(block[2:], 0xFFFF).to_bytes(2)
    if block[:2] in (expected, expected[::-1], bytes(2)):
        return []
    return [Caveat("checksum", f"The file does not match its own checksum. {advice}")]


def _read(counts: Samples, gain: float, first: int, stop: int) -> FloatArray:
    own = counts(first, stop)
    return np.where(own == _FAULT, np.nan, own * gain)
