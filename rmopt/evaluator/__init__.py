"""The fast evaluator: arrays of candidates in, spectra and error estimates out."""
