"""Stacks on two lattices, whose channels are the moiré orders k + G1 + G2."""
