"""The papers' formulas, as slow, plain NumPy. Nothing here shares code with a kernel."""
