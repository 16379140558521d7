"""The statistical model of collocations, under `bias`, `retrieve`, drift and `plan`.

`equation` states the model and `solver` solves it. The steps that lead there:

1. `collocations` reads the spectra, which `features` reduces to a few numbers for each band.
2. `design` makes a row of regressors of each collocation, from those and the imager's `terms`.
3. `regression` fits the `noise` and the `shared_errors`, and adds the rows to `sums`, which
   become a few equations with independent errors. `together` does so for several bands.
4. `response` gives the SRF as a function of the `response_terms` and `expansions`.
"""
