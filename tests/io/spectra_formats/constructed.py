"""Small files in the sounders' formats, built field by field from their layouts."""

import struct

import numpy as np
import xarray as xr

IASI_AXIS = 645 + 0.25 * np.arange(8461)
# First and last sample, and power of ten, as in real products.
IASI_RANGES = [
    (2581, 5920, 7),
    (5921, 9008, 8),
    (9009, 9540, 9),
    (9541, 10720, 8),
    (10721, 11041, 9),
]
IASI_FACTORS = np.repeat([1e-2, 1e-3, 1e-4, 1e-3, 1e-4], [3340, 3088, 532, 1180, 321])
# The three bands at normal resolution, with two guard channels at each end.
CRIS_AXES = [
    start + step * np.arange(-2, count + 2)
    for start, step, count in [(650, 0.625, 713), (1210, 1.25, 433), (2155, 2.5, 159)]
]
NOON = np.datetime64("2020-01-01T12:00:00", "ns")
_WHEN = {"year": 2020, "month": 1, "day": 1, "hour": 12, "minute": 0, "second": 1.5}


def counts(*shape, seed=0):
    return np.random.default_rng(seed).integers(-200, 9000, shape).astype(np.int16)


def cf_dataset(count=6, channels=40, seed=0):
    radiance = np.random.default_rng(seed).uniform(50, 100, (count, channels)).astype(np.float32)
    return xr.Dataset(
        {"radiance": (("obs", "wavenumber"), radiance, {"units": "mW m-2 sr-1 (cm-1)-1"})},
        coords={
            "wavenumber": ("wavenumber", 900 + 0.25 * np.arange(channels), {"units": "cm-1"}),
            "time": ("obs", NOON + np.arange(count) * np.timedelta64(200, "ms")),
            "latitude": ("obs", np.linspace(-5, 5, count)),
        },
    )


def _record(kind, group, subclass, version, body):
    return struct.pack(">BBBBI12x", kind, group, subclass, version, 20 + len(body)) + body


def _pairs(first, second):
    return np.round(np.c_[first, second] * 1e6).astype(">i4").tobytes()


_EACH = np.arange(120)
_TIMES = b"".join(struct.pack(">HI", 7305, 43_200_000 + 216 * step) for step in range(30))
_PLACE, _SATELLITE = _pairs(-100 + _EACH / 10, 40 + _EACH / 100), _pairs(_EACH / 2, 200 + _EACH)
_SUN = _pairs(30 + _EACH / 4, 100 + _EACH)


def _radiance_analysis(percent=True):
    """By day, each footprint is a quarter at 40 ± 3 and the rest at 80 ± 1, in ch4; ch5 is twice.

    The third class is not counted, and the last footprint has only its first.
    """

    def scaled(values, power):
        stored = np.empty(values.shape, "i1,>i4")
        stored["f0"], stored["f1"] = power, np.round(values * 10**power)
        return stored.tobytes()

    share = np.tile([25.0, 75, 50, 0, 0, 0, 0], (120, 1)) / (1 if percent else 100)
    channels = np.array([1, 1, 1, 0, 1e-5, 2e-5])
    mean, spread = (
        np.tile(np.outer([*classes, 0, 0, 0, 0], channels), (120, 1, 1))
        for classes in ([40, 80, 9], [3, 1, 9])
    )
    counts = np.r_[np.arange(1, 7), np.full(119, 2), 1].astype(">i4").tobytes()
    return counts + scaled(share, 2) + bytes(2 * 3360) + scaled(mean, 7) + scaled(spread, 7)


def _scan_line(stored, bad, degraded, version, percent, without_avhrr):
    flags = bad.astype("u1").tobytes() + bytes(240) if version == 5 else bad.any(axis=1).tobytes()
    fields = [
        bytes([0, degraded]),
        bytes(4 + 4 + 32 + 1200 + 7500 + 180 + 180),
        _TIMES,
        bytes(6 * 8 + 30 + 120 + 245_760),
        flags,
        bytes(5 * 5 + 4 + 4),
        _PLACE + _SATELLITE + bytes(6000) + _SUN,
        bytes(6000 + 6000 + 4),
        struct.pack(">biii", 2, 2500, 2581, 11041),
        stored.astype(">i2").tobytes(),
        bytes(1000) + _radiance_analysis(percent) + bytes(300_000),
        struct.pack(">I", without_avhrr),
        bytes(60 + 60 + 150 + 150 + 210 + (660 if version == 5 else 0)),
    ]
    return _record(8, 8, 2, version, b"".join(fields))


def _main_header(product, lines):
    header = f"{'PRODUCT_NAME':<30}= {product}_M01_2020\n{'TOTAL_MDR':<30}= {lines:6}\n"
    return _record(1, 0, 0, 2, header.ljust(3287).encode())


def write_iasi_native(
    path, stored, *, bad=None, version=5, degraded=(), product="IASI_xxx_1C", percent=True, iis=()
):
    """`stored` is [line, 120, 8700] and `bad` [line, 120, 3]. A dummy record follows line 1."""
    bad = np.zeros((len(stored), 120, 3), bool) if bad is None else bad
    table = np.zeros((3, 10), ">i2")
    table[:, :5] = np.transpose(IASI_RANGES)
    lines = [
        _scan_line(line, bad[n], n in degraded, version, percent, n in iis)
        for n, line in enumerate(stored)
    ]
    records = [
        _main_header(product, len(stored) + 1),
        _record(3, 0, 0, 2, bytes(7)),
        _record(5, 8, 0, 2, bytes(500)),
        _record(5, 8, 1, 2, b"\0\5" + table.tobytes() + b"\0\7"),
        lines[0],
        _record(8, 13, 1, 2, b"\0"),
        *lines[1:],
    ]
    path.write_bytes(b"".join(records))
    return path


def write_native_scores(path, scores, bad, counts=(1, 1, 1, 1, 2, 1, 0, 1, 1)):
    """`scores` is [line, 120, score], in steps of 0.5, 0.5 and 0.25 in the three bands."""
    stated = [*counts, 1, 1998, 5117, 1997, 3119, 3345, 50, 50, 25, 50, 50, 50]
    records = [
        _main_header("IASI_PCS_1C", len(scores)),
        _record(5, 8, 4, 1, struct.pack(">21H", *stated)),
    ]
    for line, flags in zip(scores, bad, strict=True):
        parts = zip(
            np.split(line, np.cumsum(counts[:-1]), axis=1), [">i4", ">i2", "i1"] * 3, strict=True
        )
        fields = [
            bytes(2 + 4 + 4 + 32 + 180 + 180) + _TIMES + bytes(120),
            flags.astype("u1").tobytes() + bytes(240 + 4 * 5 + 4),
            _PLACE + _SATELLITE + _SUN + bytes(4),
            _radiance_analysis() + bytes(3 * 120),
            *(part.astype(kind).tobytes() for part, kind in parts),
            bytes(120 * 3 * 2),
        ]
        records.append(_record(8, 8, 6, 1, b"".join(fields)))
    path.write_bytes(b"".join(records))
    return path


def bufr_message(sequence, count, values, repeats=(), compressed=True):
    """Encode `values`, by ecCodes key. Only a message of one subset may be uncompressed."""
    import eccodes

    handle = eccodes.codes_bufr_new_from_samples("BUFR4")
    eccodes.codes_set(handle, "masterTablesVersionNumber", 30)
    if repeats:
        eccodes.codes_set_array(handle, "inputExtendedDelayedDescriptorReplicationFactor", repeats)
    eccodes.codes_set(handle, "numberOfSubsets", count)
    eccodes.codes_set(handle, "compressedData", int(compressed))
    eccodes.codes_set_array(handle, "unexpandedDescriptors", [sequence])
    for key, value in values.items():
        eccodes.codes_set_array(handle, key, np.atleast_1d(value).astype(float))
    eccodes.codes_set(handle, "pack", 1)
    message = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return message


def iasi_bufr(stored, channels, bad, *, scores=None, first_sample=1, more=None):
    """`stored` is [spectrum, channel], `bad` [spectrum, band], and `scores` such a table a band."""
    values = _WHEN | {"latitude": 10 + np.arange(len(stored))}
    for band, (first, last) in enumerate([(1, 1997), (1998, 5116), (5117, 8461)], 1):
        values |= {f"#{band}#startChannel": first, f"#{band}#endChannel": last}
        values[f"#{band}#gqisFlagQual"] = bad[:, band - 1]
    for rank, (first, last, power) in enumerate(IASI_RANGES, 1):
        values[f"#{rank + 3}#startChannel"] = first - 2581 + first_sample
        values[f"#{rank + 3}#endChannel"] = last - 2581 + first_sample
        values[f"#{rank}#channelScaleFactor"] = power
    for rank, (channel, column) in enumerate(zip(channels, stored.T, strict=True), 1):
        values |= {f"#{rank}#channelNumber": channel, f"#{rank}#scaledIasiRadiance": column}
    for band, (first, factor) in enumerate([(1, 0.5), (1998, 0.5), (5117, 0.25)] if scores else ()):
        values[f"#{band + 14}#startChannel"] = first
        values[f"#{band + 1}#scoreQuantizationFactor"] = factor
    for rank, column in enumerate(np.hstack(scores).T if scores else (), 1):
        values[f"#{rank}#nonNormalizedPrincipalComponentScore"] = column
    counts = [band.shape[1] for band in scores] if scores else [1, 1, 1]
    return bufr_message(340008, len(stored), values | (more or {}), [len(channels), *counts])


def cris_bufr(radiance, *, axes=None, kind=1024, flags=(0, 0, 0), compressed=True, more=None):
    """`radiance` is [spectrum, channel], in W; by default five at the start of each band."""
    axes = axes or [start + 0.625 * np.arange(5) for start in (650, 1210, 2155)]
    values, count = _WHEN | {"radianceTypeFlags": kind}, 0
    for band, axis in enumerate(axes):
        values |= {
            f"#{2 * band + 1}#waveNumber": 100 * axis[0],
            f"#{2 * band + 2}#waveNumber": 100 * axis[-1],
            f"#{band + 1}#startChannel": count + 1,
            f"#{band + 1}#endChannel": count + len(axis),
            f"#{band + 1}#fieldOfViewQualityFlags": flags[band],
        }
        count += len(axis)
    for rank, column in enumerate(radiance.T, 1):
        values |= {f"#{rank}#channelNumber": rank, f"#{rank}#channelRadiance": column}
    return bufr_message(310060, len(radiance), values | (more or {}), [count], compressed)
