"""The words for a shutter's state, in tables and in netCDF files alike."""

TRUTH = {
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y"), True),
    **dict.fromkeys(("0", "0.0", "false", "f", "no", "n"), False),
}
# True for open.
SHUTTER_STATES = {
    **TRUTH,
    **dict.fromkeys(("open", "on", "light", "lit"), True),
    **dict.fromkeys(("closed", "close", "shut", "off", "dark"), False),
}
