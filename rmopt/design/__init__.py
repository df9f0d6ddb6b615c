"""The design run: rounds, islands, checkpoints and verification."""
