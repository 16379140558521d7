"""IASI and CrIS in WMO BUFR.

Elements are found by their WMO descriptors, which stay the same where ecCodes's key names and
the producers' sequences (3 40 001, 3 40 007 and 3 40 008 for IASI, 3 10 060 for CrIS) do not.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from fdasrf.core.arrays import Bools, Floats, Ints
from fdasrf.core.components import Components
from fdasrf.core.errors import InputError, located, warn
from fdasrf.core.times import after
from fdasrf.io.limits import check_spectra_size
from fdasrf.io.spectra_formats import cris, iasi, iasi_scores, unsupported
from fdasrf.io.spectra_formats.bufr_messages import Elements, agreed, read_message, spans
from fdasrf.io.spectra_formats.granule import GEOMETRY, Granule, SpectraFile, observations
from fdasrf.io.spectra_formats.sounder import sounder_granule

_START = re.compile(rb"BUFR(...)[\x02-\x04]", re.DOTALL)
_DATE = (4001, 4002, 4003, 4004, 4005, 4006)
_GEOMETRY = (5001, 6001, 7024, 5021, 7025, 5022)
_SATELLITE, _CENTRE, _INSTRUMENT, _FIELD_OF_VIEW, _FIELD_OF_REGARD = 1007, 1031, 2019, 5043, 5045
_CHANNEL, _FIRST, _LAST, _POWER, _WAVENUMBER = 5042, 25140, 25141, 25142, 6029
_IASI_RADIANCE, _IASI_QUALITY = 14046, 33060
_SCORE, _SCORE_FACTOR, _RESIDUAL, _BASIS, _REPEATS = 40017, 40026, 40016, 25062, 31002
_AVHRR_SHARE, _AVHRR_MEAN, _AVHRR_SPREAD = 25085, 14047, 14048
_CRIS_RADIANCE, _RADIANCE_TYPE = 14044, 2165
_CRIS_SCAN, _CRIS_CALIBRATION, _CRIS_QUALITY = 33075, 33076, 33077
# WMO common code tables C-5, C-8 and C-11.
_SATELLITES = {
    3: "Metop-B", 4: "Metop-A", 5: "Metop-C", 224: "Suomi NPP", 225: "NOAA-20", 226: "NOAA-21"
}  # fmt: skip
_AIRS = 420
_NCEP, _NESDIS = 7, 160
# Elements that only IASI-NG's sequences and only GIIRS's have.
_IASI_NG_QUALITY, _GIIRS_NOISE = 33113, 14049
_MOST_KEPT_BYTES = 2**29


def _bits(width: int, *numbers: int) -> int:
    """Return the mask of some bits of a WMO flag table, which numbers them from 1 at the left."""
    return sum(1 << (width - number) for number in numbers)


# 0 33 077: the record, its place, a calibration or the raw data is invalid, or only degraded.
_INVALID, _DEGRADED = _bits(19, 2, 3, 5, 7, 10, 11, 12), _bits(19, 1, 4, 6)
# 0 33 075: a gap before the scan, or a fault in its time, laser or temperatures.
# 0 33 076: the Moon in a space view.
_SCAN_FAULTS, _MOON = _bits(13, 1, 2, 3, 4, 5), _bits(9, 1, 2)
_APODISATIONS = {_bits(15, 4): "hamming", _bits(15, 5): "none"}


@dataclass(frozen=True, eq=False)
class _Message:
    """A message's ``values[spectrum, column]``, for the channels or scores that it has `held`.

    `labels` have a row for each spectrum, and `doubtful` counts the slots that are left out.
    """

    sounder: str
    axis: Floats
    labels: dict[str, NDArray[Any]]
    held: Bools
    values: NDArray[np.float32]
    doubtful: int = 0
    apodisation: str | None = None
    # Where the columns are scores: each band's first channel, and its number of scores.
    score_bands: tuple[tuple[int, int], ...] = ()

    @property
    def kind(self) -> tuple[Any, ...]:
        """What all the messages of a file must share."""
        return self.sounder, self.apodisation, self.score_bands, self.axis.tobytes()


@dataclass(eq=False)
class _BufrSpectra:
    """Reads a file's spectra, with NaN for the channels that it does not hold.

    ecCodes decodes a message whole, even for its labels. So the spectra are kept from that first
    pass, up to `_MOST_KEPT_BYTES` over all open files, and only the rest are decoded again.
    """

    path: Path
    spans: list[tuple[int, int]]
    scores: bool = False
    # As in the first message, since one of a single spectrum cannot show that slots are doubtful.
    doubtful: int = 0
    # The first row of each message, and the number of rows.
    rows: list[int] = field(default_factory=lambda: [0])
    kept: list[tuple[Bools, NDArray[np.float32]]] = field(default_factory=list)
    kept_bytes: int = 0

    def add(self, message: _Message) -> None:
        """Note the next message."""
        in_use = sum(spectra.kept_bytes for spectra in _open_files)
        if len(self.kept) == len(self.rows) - 1 and in_use < _MOST_KEPT_BYTES:
            self.kept.append((message.held, message.values))
            self.kept_bytes += message.values.nbytes
            _open_files.add(self)
        self.rows.append(self.rows[-1] + len(message.values))

    def __getstate__(self) -> dict[str, Any]:
        """Send a worker the places of the messages, and not their values."""
        return vars(self) | {"kept": [], "kept_bytes": 0}

    def __call__(self, rows: slice, channels: slice) -> NDArray[Any]:
        first = int(np.searchsorted(self.rows, rows.start, side="right")) - 1
        last = int(np.searchsorted(self.rows, rows.stop))
        edges = np.subtract(self.rows[first : last + 1], self.rows[first])
        values = np.full((edges[-1], channels.stop - channels.start), np.nan, np.float32)
        for index, part in enumerate(np.split(values, edges[1:-1]), first):
            if index < len(self.kept):
                held, stored = self.kept[index]
            else:
                with located(f"the message at byte {self.spans[index][0]:,}"):
                    message = _message(read_message(self.path, *self.spans[index]), self)
                held, stored = message.held, message.values
            start, stop = (np.count_nonzero(held[:end]) for end in (channels.start, channels.stop))
            part[:, held[channels]] = stored[:, start:stop]
        return values[rows.start - self.rows[first] : rows.stop - self.rows[first]]


_open_files: WeakSet[_BufrSpectra] = WeakSet()


def matches(file: SpectraFile) -> bool:
    """Tell whether a BUFR message begins at the start, or after a bulletin's heading."""
    return _START.search(file.start[:256]) is not None


def read(file: SpectraFile) -> Granule:
    """Read a file, a message at a time."""
    spectra, labelled, imager = _BufrSpectra(file.path, list(spans(file.path))), [], []
    first = components = None
    held, doubtful = [], []
    for offset, length in spectra.spans:
        with located(f"the message at byte {offset:,}"):
            elements = read_message(file.path, offset, length)
            if first is None and np.isfinite(elements.get(_SCORE)).any():
                components = _components(file, elements)
                spectra.scores = components is not None
            message = _message(elements, spectra)
            first = first or message
            if message.kind != first.kind:
                raise InputError("it has other channels, or is another sounder's; split the file")
        spectra.doubtful = first.doubtful
        spectra.add(message)
        check_spectra_size(file.path, spectra.rows[-1], len(first.held))
        labelled.append(message.labels)
        held.append(message.values.shape[1])
        doubtful.append(message.doubtful)
        if file.avhrr and first.sounder.endswith("IASI"):
            imager.append(_avhrr(elements))
    assert first is not None
    if min(held) < len(first.held):
        more = f"; {max(doubtful)} more, whose numbers differ between spectra, are left out"
        warn(
            f"the file holds only {min(held)} of {len(first.held)} channels, and the rest are NaN"
            + (more if any(doubtful) else "")
        )
    labels = {name: np.concatenate([part[name] for part in labelled]) for name in first.labels}
    bad, degraded = labels.pop("bad"), labels.pop("degraded", False)
    if first.sounder.endswith("IASI"):
        labels |= _iasi_places(labels.pop("number"), labels.pop("from_noaa"))
    granule = sounder_granule(
        first.sounder,
        file.unread(spectra, {"obs": len(bad)}, len(first.held), together=spectra.rows[1]),
        first.axis,
        observations(**labels),
        bad,
        degraded,
        first.apodisation,
        imager=iasi.avhrr_dataset(np.concatenate(imager)) if imager else None,
    )
    if components is not None:
        return iasi_scores.as_scores(granule, components, first.score_bands)
    is_cris = first.sounder.endswith("CrIS")
    return cris.without_guards(granule, hamming=file.hamming) if is_cris else granule


def _components(file: SpectraFile, elements: Elements) -> Components | None:
    """Return the components for a file's scores; None if only its channels can be read."""
    components = iasi_scores.components_for(file)
    if components is None:
        if _IASI_RADIANCE not in elements:
            raise iasi_scores.ComponentsError(iasi_scores.NEEDS_COMPONENTS)
        warn(f"only its channels are read, although {iasi_scores.NEEDS_COMPONENTS}")
    return components


def _message(elements: Elements, spectra: _BufrSpectra) -> _Message:
    if _IASI_NG_QUALITY in elements:
        raise unsupported.refusal("IASI-NG")
    if _GIIRS_NOISE in elements:
        raise unsupported.refusal("GIIRS BUFR")
    if (elements.get(_INSTRUMENT) == _AIRS).any():
        raise unsupported.refusal("AIRS BUFR")
    if spectra.scores:
        return _iasi(elements, _scores(elements))
    if _IASI_RADIANCE in elements:
        channels, ranges = np.arange(1, len(iasi.AXIS) + 1), elements.runs(_FIRST, _LAST, _POWER)
        # Some producers count the ranges in samples from zero wavenumber, as EPS native does.
        samples = channels + (iasi.FIRST_SAMPLE - 1 if iasi.FIRST_SAMPLE in ranges[:1, 0] else 0)
        factors = iasi.scale_factors(samples, ranges)
        return _iasi(elements, _channels(elements, _IASI_RADIANCE, channels, factors, spectra))
    if _CRIS_RADIANCE in elements:
        return _cris(elements, spectra)
    raise InputError("this BUFR holds neither IASI nor CrIS spectra; check it")


def _sounder(elements: Elements, instrument: str) -> str:
    return f"{_SATELLITES.get(elements[_SATELLITE][0, 0], '')} {instrument}".strip()


def _channels(
    elements: Elements, descriptor: int, wanted: Ints, factors: Floats, spectra: _BufrSpectra
) -> dict[str, Any]:
    """Find the `wanted` channels in a message by their numbers, as fields of `_Message`.

    In some files the last slots hold radiances where the channel numbers belong.
    """
    slots = elements.places(_CHANNEL, descriptor)
    numbers = elements.values.take(slots[:, 0], axis=1)
    trusted = min(int(np.argmin(np.r_[agreed(numbers), False])), len(slots) - spectra.doubtful)
    if trusted <= len(slots) / 2:
        raise InputError("its spectra differ in channels; split it by subset")
    _, found, slot = np.intersect1d(wanted, numbers[0, :trusted], return_indices=True)
    values = (elements.values.take(slots[slot, 1], axis=1) * factors[found]).astype(np.float32)
    held = np.bincount(found, minlength=len(wanted)) > 0
    return {"held": held, "values": values, "doubtful": len(slots) - trusted}


def _scores(elements: Elements) -> dict[str, Any]:
    """Return a message's scores, as fields of `_Message`."""
    heads = elements.places(_FIRST, _LAST, _SCORE_FACTOR, _RESIDUAL, _BASIS, _REPEATS)
    stated = elements.values[:, heads[:, [0, 2, 5]]]
    if len(heads) != 3 or not (agreed(stated) & (stated[0] > 0)).all():
        raise InputError("its spectra differ in the bands of their scores, or have none; split it")
    first, factor, count = stated[0].T
    values = (elements[_SCORE] * np.repeat(factor, count.astype(int))).astype(np.float32)
    bands = tuple(zip(map(int, first), map(int, count), strict=True))
    return {"held": np.ones(values.shape[1], bool), "values": values, "score_bands": bands}


def _iasi(elements: Elements, columns: dict[str, Any]) -> _Message:
    bad = elements[_IASI_QUALITY] != 0
    labels: dict[str, Any] = _time_and_place(elements) | {
        "bad": bad if bad.shape[1] == 3 else np.repeat(bad.any(axis=1, keepdims=True), 3, axis=1),
        "number": elements[_FIELD_OF_VIEW][:, 0].copy(),
        "from_noaa": np.isin(elements.get(_CENTRE), (_NCEP, _NESDIS)).any(axis=1),
    }
    return _Message(_sounder(elements, "IASI"), iasi.AXIS, labels, **columns)


def _iasi_places(number: Floats, from_noaa: Bools) -> dict[str, NDArray[Any]]:
    """Return scan positions and fields of view from the numbers in the scan line; 0 if missing.

    EUMETSAT numbers a line's spectra from 0 to 119, and NOAA from 1 to 120 (``read_iasi.f90`` in
    NOAA's GSI). A 0 or a 120 shows which holds; without either, the originating centre does.
    """
    has_zero, has_last = (number == 0).any(), (number == iasi.WIDTH).any()
    origin = has_last if has_zero != has_last else from_noaa
    places = iasi.places_in_line(np.nan_to_num(number - origin).astype(int))
    return {name: values * np.isfinite(number) for name, values in places.items()}


def _avhrr(elements: Elements) -> Floats:
    """Return `iasi.over_footprints`; NaN if the message has no classes."""
    places = elements.places(_CHANNEL, _POWER, _AVHRR_MEAN, _POWER, _AVHRR_SPREAD)
    count, channels = len(elements.values), iasi.AVHRR_CHANNELS
    if len(places) != iasi.AVHRR_CLASSES * channels:
        return np.full((count, 2, channels), np.nan)
    values = elements.values[:, places].reshape(count, iasi.AVHRR_CLASSES, channels, -1)
    number, mean_power, mean, spread_power, spread = np.moveaxis(values, -1, 0)
    mean = np.where(number == np.arange(1, channels + 1), mean / 10**mean_power, np.nan)
    return iasi.over_footprints(elements[_AVHRR_SHARE] / 100, mean, spread / 10**spread_power)


def _cris(elements: Elements, spectra: _BufrSpectra) -> _Message:
    # Guard channels, where there are any, are described after the three bands, and are left out.
    bands = elements.runs(_WAVENUMBER, _WAVENUMBER, _FIRST, _LAST)[:3]
    if len(bands) < 3 or not ((bands[:, 2] > 0) & (bands[:, 3] > bands[:, 2])).all():
        raise InputError("this BUFR does not describe CrIS's three bands; check the instrument")
    numbers = np.concatenate([np.arange(first, last + 1) for first, last in bands[:, 2:]])
    axis = [np.linspace(low, high, int(last - first) + 1) / 100 for low, high, first, last in bands]

    def is_set(descriptor: int, mask: int) -> Bools:
        return np.asarray((np.nan_to_num(elements.get(descriptor)).astype(int) & mask).any(axis=1))

    flags = np.nan_to_num(elements[_CRIS_QUALITY][:, :3], nan=_INVALID).astype(int)
    degraded = (flags & _DEGRADED).any(axis=1)
    labels = _time_and_place(elements) | {
        "bad": flags & _INVALID != 0,
        "degraded": degraded | is_set(_CRIS_SCAN, _SCAN_FAULTS) | is_set(_CRIS_CALIBRATION, _MOON),
        "scan_position": np.nan_to_num(elements[_FIELD_OF_REGARD][:, 0]).astype(np.int8),
        "field_of_view": np.nan_to_num(elements[_FIELD_OF_VIEW][:, 0]).astype(np.int8),
    }
    kinds = np.nan_to_num(elements[_RADIANCE_TYPE]).astype(int) & sum(_APODISATIONS)
    return _Message(
        _sounder(elements, "CrIS"),
        np.concatenate(axis),
        labels,
        **_channels(elements, _CRIS_RADIANCE, numbers, np.full(len(numbers), 1000.0), spectra),
        apodisation=_APODISATIONS.get(kinds.max()) if kinds.min() == kinds.max() else None,
    )


def _time_and_place(elements: Elements) -> dict[str, NDArray[Any]]:
    year, month, day, hour, minute, second = (elements[part][:, 0] for part in _DATE)
    months = np.nan_to_num(12 * (year - 1970) + month - 1, nan=-1).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(float) + day - 1
    seconds = np.where(months.astype(int) < 0, np.nan, days * 86400 + hour * 3600 + minute * 60)
    geometry = {name: elements[own][:, 0] for name, own in zip(GEOMETRY, _GEOMETRY, strict=True)}
    return {"time": after("1970-01-01", seconds + second), **geometry}
