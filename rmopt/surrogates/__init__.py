"""scikit-learn models that guide the search. No value of theirs is ever reported as a result."""
