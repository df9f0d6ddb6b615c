"""The exact Fourier-modal solver."""
