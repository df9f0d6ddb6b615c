"""Search space, objectives, genetic search, surrogates and verification."""
