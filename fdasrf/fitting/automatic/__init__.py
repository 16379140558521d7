"""The default fit, whose constants are tuned. `spline` describes it."""
